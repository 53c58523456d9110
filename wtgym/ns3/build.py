"""Finding ns-3, and compiling cell.cc against it once."""

import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from importlib import metadata
from pathlib import Path

from wtgym._errors import InputError

VERSION = "3.44"
_INSTALL = f'python -m pip install --no-deps "ns3=={VERSION}.*"'
_SOURCE = Path(__file__).with_name("cell.cc")
_MODULES = ("wifi", "propagation", "mobility", "network", "core")


def installation() -> Path:
    """The folder with ns-3's headers and libraries. If there is none, the error says what to install."""
    if (sys.platform, platform.machine()) != ("linux", "x86_64"):
        raise InputError(
            f"ns-3's package is for x86-64 Linux, but this is {platform.system()} on {platform.machine()}. "
            f"Use WSL, a container or another machine, and there install g++ and run: {_INSTALL}"
        )
    try:
        package = metadata.distribution("ns3")
    except metadata.PackageNotFoundError:
        raise InputError(
            f"ns-3 is not installed. In the checkout run make ns3, or anywhere: {_INSTALL}"
        ) from None
    folder = Path(str(package.locate_file("ns3")))
    if not (folder / "lib64" / f"libns{VERSION}-wifi.so").is_file():
        raise InputError(
            f"this needs ns-{VERSION}'s libraries, but {folder} has {package.version}. Run: {_INSTALL}"
        )
    return folder


def program() -> Path:
    """The compiled cell, from the cache if it is there. CXX and CXXFLAGS are obeyed."""
    folder = installation()
    compiler = shlex.split(os.environ.get("CXX") or "g++")
    command = [*compiler, "-std=c++20", "-O2", *shlex.split(os.environ.get("CXXFLAGS", ""))]
    linking = ["-L", f"{folder}/lib64", "-Xlinker", f"-rpath={folder}/lib64"]
    linking += ["-isystem", f"{folder}/include", *(f"-lns{VERSION}-{module}" for module in _MODULES)]
    digest = hashlib.sha256(repr((command, linking, platform.libc_ver())).encode())
    digest.update(_SOURCE.read_bytes() + _SOURCE.with_name("clocks.h").read_bytes())
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "wtgym"
    if (path := cache / f"cell-{digest.hexdigest()[:16]}").is_file():
        return path
    if not shutil.which(compiler[0]):
        raise InputError(
            f"ns-3 needs a C++ compiler, and {compiler[0]} is not there. Install g++ 10 or later."
        )
    try:
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            built = Path(scratch) / "cell"
            done = subprocess.run(
                [*command, _SOURCE, "-o", built, *linking], capture_output=True, text=True, errors="replace"
            )
            if done.returncode:
                lines = done.stderr.splitlines()
                cause = next((line for line in lines if "error" in line), " ".join(lines[-3:]))
                raise InputError(f"{compiler[0]} could not compile {_SOURCE}, which needs C++20: {cause}")
            built.replace(path)
    except OSError as error:
        raise InputError(f"nothing can be compiled into {cache}: {error}. Set XDG_CACHE_HOME.") from None
    return path
