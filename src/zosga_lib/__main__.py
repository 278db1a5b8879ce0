"""``python -m zosga_lib`` is the command ``zosga``."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
