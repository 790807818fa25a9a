"""Entry point of ``python -m fem_territory``."""

import sys

from fem_territory.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
