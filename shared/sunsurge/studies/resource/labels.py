"""Days that a user has classed, from a `daily.csv` or `days.csv` that they have edited."""

import csv
import re
from pathlib import Path

import numpy as np

from sunsurge.core.arrays import Floats, Integers
from sunsurge.core.errors import InputError
from sunsurge.detection.day_summary import DAY_CLASSES
from sunsurge.io import text
from sunsurge.io.cells import is_missing, to_number
from sunsurge.io.file import errors_naming

UNLABELLED = -1

_COLUMNS = ("fractal_dimension", "kt", "day_class")


def read_labels(path: Path) -> tuple[Floats, Floats, Integers]:
    """The dimension, K_T and place in `DAY_CLASSES` of each day that has the first two."""
    with errors_naming(str(path)), path.open("rb") as file:
        content = text.read_all(text.blocks(file))
    lines = content.decode(text.encoding_of(content), "replace").split("\n")
    first, delimiter, places = _header(lines, path)
    days = []
    for number, line in enumerate(lines[first + 1 :], first + 2):
        cells = _cells(line, delimiter) + [""] * (max(places) + 1)
        dimension, kt, label = (cells[place] for place in places)
        if is_missing(dimension) or is_missing(kt) or _word(kt) == "kt":
            continue
        d, k, label = to_number(dimension), to_number(kt), _word(label)
        if not (1 <= d <= 2 and 0 <= k <= 2):
            raise InputError(
                f"{path}, line {number}: {dimension[:20]!r} and {kt[:20]!r} are not a fractal "
                "dimension and a clearness index. Change only the day_class column."
            )
        if label not in DAY_CLASSES and not is_missing(label):
            raise InputError(
                f"{path}, line {number}: {label[:20]!r} is not a class. "
                f"Write one of {', '.join(DAY_CLASSES)}, or nothing."
            )
        days.append((d, k, DAY_CLASSES.index(label) if label in DAY_CLASSES else UNLABELLED))
    dimensions, kts, labels = np.array(days).reshape(-1, 3).T
    return dimensions, kts, labels.astype(np.int64)


def _header(lines: list[str], path: Path) -> tuple[int, str, list[int]]:
    for number, line in enumerate(lines[:50]):
        for delimiter in ",;\t|":
            names = [_word(cell) for cell in _cells(line, delimiter)]
            if set(_COLUMNS) <= set(names):
                return number, delimiter, [names.index(name) for name in _COLUMNS]
    raise InputError(
        f"{path} lacks the columns {', '.join(_COLUMNS)}. "
        "Give the daily.csv that `sunsurge resource` wrote, saved as CSV."
    )


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return next(
            csv.reader([line.strip("\r\ufeff")], delimiter=delimiter, skipinitialspace=True)
        )
    except csv.Error:
        return []


def _word(cell: str) -> str:
    return re.sub(r"(?<=\w)[\s-]+", "_", cell.strip().lower())
