"""`python -m stochlit`."""

import sys

from stochlit.cli import main

if __name__ == "__main__":
    sys.exit(main())
