"""`python -m sunsurge_services` is the `sunsurge` command."""

import sys

from sunsurge_services.cli import main

if __name__ == "__main__":
    sys.exit(main())
