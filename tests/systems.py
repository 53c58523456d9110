"""What tests must do differently on Windows."""

import json
import shlex
import subprocess
import sys

WINDOWS = sys.platform == "win32"


def shell_words(line):
    """The arguments that a program gets when the line is pasted into this system's shell."""
    if not WINDOWS:
        return shlex.split(line)
    echo = f'"{sys.executable}" -I -S -c "import json, sys; print(json.dumps(sys.argv[1:]))"'
    return json.loads(subprocess.run(f"{echo} {line}", shell=True, capture_output=True, check=True).stdout)
