"""CSV that is safe to open in a spreadsheet."""

from pathlib import Path
from typing import IO

import pandas as pd

_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def write_csv(table: pd.DataFrame, target: Path | IO[str], header: bool = True) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    safe = table.rename(columns=as_text)
    for name in safe.columns:
        if safe[name].dtype.kind == "O":
            safe[name] = safe[name].map(as_text)
    safe.to_csv(target, index=False, header=header, lineterminator="\n")


def as_text(value: object) -> object:
    formula = isinstance(value, str) and (value.lstrip(" \n").startswith(_FORMULA))
    return f"'{value}" if formula else value
