"""The process behind `sunsurge` and `python -m sunsurge_services`."""

import gc
import sys

from sunsurge_services.cli import main


def program() -> int:
    # Importing the scientific libraries makes a great many objects, and hardly any garbage.
    gc.set_threshold(50_000)
    status = main()
    gc.freeze()
    return status


if __name__ == "__main__":
    sys.exit(program())
