"""Fitting the thresholds of the day classes to a site, from days that a user has classed.

The labels come from a `daily.csv` or `days.csv` that has been edited, usually in a spreadsheet, so
its delimiter, encoding and spelling are read leniently.
"""

import csv
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from sunsurge.config.analysis import DayClasses
from sunsurge.core.arrays import Floats, Integers
from sunsurge.core.errors import InputError
from sunsurge.detection.day_summary import DAY_CLASSES, classify
from sunsurge.io import text
from sunsurge.io.cells import is_missing, to_number
from sunsurge.io.file import errors_naming

MIN_DAYS = 10

UNLABELLED = -1

_COLUMNS = ("fractal_dimension", "kt", "day_class")


class Refit(NamedTuple):
    """The fitted thresholds, and how many of the labelled days they and the defaults match."""

    thresholds: DayClasses
    days: int
    matched: int
    matched_by_defaults: int


def refit_table(path: Path, cluster: bool) -> Refit:
    """Fit the thresholds to the classes in a table of days, or to clusters of its days."""
    (dimension, kt, labels), defaults = read_labels(path), DayClasses()
    if cluster:
        labels = clusters(dimension, kt, defaults)
    known = labels != UNLABELLED
    dimension, kt, labels = dimension[known], kt[known], labels[known]
    fitted = refit(dimension, kt, labels, defaults)
    after, before = (
        int((classes_of(dimension, kt, limits) == labels).sum()) for limits in (fitted, defaults)
    )
    return Refit(fitted, len(labels), after, before)


def refit(dimension: Floats, kt: Floats, labels: Integers, start: DayClasses) -> DayClasses:
    """Find the thresholds, in steps of 0.01, that give the most days their label.

    Among equally good ones it takes the nearest to `start`, so a threshold about which the
    labels say nothing stays where it was.
    """
    _require_enough(len(labels))
    d_grid, k_grid = np.arange(100, 201) / 100, np.arange(101) / 100
    bright, smooth = (kt >= k_grid[:, None]).astype(float), dimension[:, None] <= d_grid
    clear, partly, overcast = (bright * (labels == label) @ smooth for label in range(3))
    # Hits by (k1, d1, d2), less a constant: every day counts as overcast to begin with.
    hits = (clear - partly)[:, :, None] + (partly - overcast)[:, None, :]
    k1, d1, d2 = np.meshgrid(k_grid, d_grid, d_grid, indexing="ij", sparse=True)
    moved = abs(k1 - start.overcast_kt) + abs(d1 - start.clear_dimension)
    moved = moved + abs(d2 - start.overcast_dimension)
    # The thresholds can move by at most 3 in all, so a quarter of that never outweighs a hit.
    best = np.unravel_index(np.where(d1 <= d2, hits - moved / 4, -np.inf).argmax(), hits.shape)
    return replace(
        start,
        overcast_kt=float(k_grid[best[0]]),
        clear_dimension=float(d_grid[best[1]]),
        overcast_dimension=float(d_grid[best[2]]),
    )


def clusters(dimension: Floats, kt: Floats, start: DayClasses) -> Integers:
    """Label days by k-means, starting from the classes that `start` gives them."""
    from scipy.cluster.vq import kmeans2

    _require_enough(len(kt))
    points, labels = np.column_stack([dimension, kt]), classes_of(dimension, kt, start)
    present = np.unique(labels)
    centres = np.array([points[labels == label].mean(axis=0) for label in present])
    return np.asarray(present[kmeans2(points, centres, iter=50, minit="matrix")[1]], np.int64)


def classes_of(dimension: Floats, kt: Floats, settings: DayClasses) -> Integers:
    """Return each day's index in `DAY_CLASSES`. No value may be NaN."""
    days = zip(dimension.tolist(), kt.tolist(), strict=True)
    return np.array([DAY_CLASSES.index(classify(d, k, settings)) for d, k in days], np.int64)


def read_labels(path: Path) -> tuple[Floats, Floats, Integers]:
    """Read each day's fractal dimension, clearness index and index in `DAY_CLASSES`.

    A day without the first two is skipped, and one without a class is `UNLABELLED`. Raises
    `InputError` for a missing column or a value that cannot be right.
    """
    with errors_naming(str(path)), path.open("rb") as file:
        content = text.read_all(text.blocks(file))
    lines = content.decode(text.encoding_of(content), "replace").split("\n")
    first, delimiter, places = _header(lines, path)
    days = []
    for number, line in enumerate(lines[first + 1 :], first + 2):
        cells = _cells(line, delimiter) + [""] * (max(places) + 1)
        dimension, kt, label = (cells[place] for place in places)
        if is_missing(dimension) or is_missing(kt) or _normalized(kt) == "kt":
            continue
        d, k, label = to_number(dimension), to_number(kt), _normalized(label)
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


def _require_enough(days: int) -> None:
    if days < MIN_DAYS:
        raise InputError(
            f"Only {days} days have a fractal dimension, a clearness index and a class. "
            f"Refitting needs at least {MIN_DAYS}, with samples at most 15 minutes apart."
        )


def _header(lines: list[str], path: Path) -> tuple[int, str, list[int]]:
    for number, line in enumerate(lines[:50]):
        for delimiter in ",;\t|":
            names = [_normalized(cell) for cell in _cells(line, delimiter)]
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


def _normalized(cell: str) -> str:
    return re.sub(r"(?<=\w)[\s-]+", "_", cell.strip().lower())
