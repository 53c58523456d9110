"""The `wtgym` command. Each file is one command: it parses, calls the library and prints.

Exit status: 0 for success, 1 for a negative answer (infeasible targets, an agent that raised, or an entry
that fails), 2 for an error, and 130 after Ctrl-C.
"""

import atexit
import errno
import gc
import importlib
import io
import os
import stat
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor

from cyclopts import App, CycloptsError, Parameter

import wtgym
from wtgym._errors import Advice, InputError, InputWarning, Ns3Error, raise_if_interrupted
from wtgym.cli.output import command_line, tell

_COMMANDS = (
    "compare",
    "solve",
    "admit",
    "trace",
    "reproduce",
    "benchmark",
    "verify",
    "train",
    "record",
    "list",
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # The process is ours. Searching torch's and Numba's objects for cycles takes seconds.
    if arguments is None:
        arguments = sys.argv[1:]
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    resume = _how_to_resume(arguments)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", InputWarning)
            warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
            status = _run(arguments)
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        tell(f"Interrupted. {resume}")
        return 130
    except Advice as error:
        for line in f"error: {error}".split("\n"):
            tell(line)
    except InputError as error:
        tell(f"error: {error}")
    except OSError as error:
        if _reader_has_gone(error):  # As `head` does. Python would complain again at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        tell(f"error: {f'{error.filename}: ' if error.filename else ''}{error.strerror or error}. {resume}")
    except (BrokenExecutor, Ns3Error) as error:
        tell(f"error: {error} {resume}")
    except MemoryError:
        tell("error: there is not enough memory. Try fewer clients, slots or runs.")
    return 2


def _reader_has_gone(error: OSError) -> bool:
    """Windows calls a write to a closed pipe an invalid argument."""
    if sys.platform == "win32" and error.errno == errno.EINVAL and error.filename is None:
        return stat.S_ISFIFO(os.fstat(1).st_mode)
    return isinstance(error, BrokenPipeError)


def _how_to_resume(arguments: Sequence[str]) -> str:
    if not arguments or arguments[0] not in ("compare", "benchmark", "train"):
        return ""
    if not any(argument.partition("=")[0] == "--out" for argument in arguments):
        return "Nothing was stored. With --out FOLDER, the same command resumes where it stopped."
    return f"What is finished is kept. To resume, run: {command_line(['wtgym', *arguments])}"


def _run(arguments: Sequence[str]) -> int:
    app = App(
        name="wtgym",
        help="Wireless scheduling under deadlines, scored against the exact optimum.",
        version=wtgym.__version__,
        default_parameter=Parameter(negative=()),
        result_action="return_value",
        suppress_keyboard_interrupt=False,
    )
    for name in [arguments[0]] if arguments and arguments[0] in _COMMANDS else _COMMANDS:
        app.command(importlib.import_module(f"wtgym.cli.{name}").run, name=name)
    try:
        return int(app(arguments, exit_on_error=False, print_error=False) or 0)
    except CycloptsError as error:
        raise InputError(" ".join(str(error).split())) from None
    except Exception as error:
        raise_if_interrupted(error)
        raise
