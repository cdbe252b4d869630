"""Run the command as ``python -m sknetpop``."""

import sys

from sknetpop.cli import main

if __name__ == "__main__":
    sys.exit(main())
