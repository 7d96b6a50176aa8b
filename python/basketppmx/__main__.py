"""Run the command line as ``python -m basketppmx``."""

import sys

from basketppmx._cli import main

if __name__ == "__main__":
    sys.exit(main())
