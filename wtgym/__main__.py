"""`python -m wtgym` is the `wtgym` command."""

import sys

from wtgym.cli import main

if __name__ == "__main__":
    sys.exit(main())
