"""Reading one direct-beam spectrum that has a row for each wavelength, as in retrieval papers."""

import csv
import math
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sunsurge.core.arrays import Floats
from sunsurge.core.errors import InputError
from sunsurge.io.text import blocks, encoding_of
from sunsurge.physics import iqbal

MAX_TABLE_BYTES = 1_000_000

_TITLE_LINES = 20
_NAMES = {
    "time": "time timestamp datetime",
    "wavelength": "wavelength wl λ",
    "measured": "measured irradiance direct dni ie in",
    "extraterrestrial": "extraterrestrial etr i0 io",
    "ozone": "kozone ozone ko3 k0 ko",
    "aerosol": "kaerosol aerosol ka",
    "water": "kwater water kw",
    "gases": "kgases kgas gases kg",
}
_UNIT = re.compile(r"[(\[].*|[\s_](?:[nuμ]m|w.?m.*)$")
_POWER = re.compile(r"\s*[x\N{MULTIPLICATION SIGN}]\s*10\s*\^?([⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+|(?<=\^)-?\d+)$")
_COMMENT = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$)")
"""Matches a comment, but not a spreadsheet's error such as #DIV/0!."""
_STARTS_A_NUMBER = re.compile(r"[-+]?[.,]?\d(?!/)")
_GROUPED = re.compile(r"[1-9]\d{0,2},\d{3}")
_PLAIN = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")


class Table(NamedTuple):
    """A measured spectrum, with any absorption coefficients that its file gives."""

    columns: dict[str, Floats]
    """`wavelength` in nm, `measured`, and those of the `Coefficients` that the file has."""

    @property
    def lacking(self) -> list[str]:
        """The coefficients that the file does not give."""
        return [name for name in iqbal.Coefficients._fields if name not in self.columns]

    def model(self, zenith: float, pressure: float, day_of_year: int | None) -> iqbal.DirectBeam:
        """Build the papers' model in the unit of `measured`. Bird's table fills any gaps.

        `zenith` is in degrees and `pressure` in Pa. As in the papers, the aerosol's air mass is
        corrected for pressure, and its exponent is 1.0274 below 500 nm and 1.206 from there on.
        """
        wavelength, bird = self.columns["wavelength"], iqbal.bird_coefficients(1.0)
        usual = iqbal.Coefficients(
            *(np.interp(wavelength, bird.wavelength, values) for values in bird)
        )
        per_micrometre = np.nanmax(self.columns["measured"] / usual.extraterrestrial) > 5
        usual = usual._replace(
            extraterrestrial=usual.extraterrestrial * (1000 if per_micrometre else 1),
            aerosol=(wavelength / 1000) ** -np.where(wavelength < 500, 1.0274, 1.206),
        )
        k = usual._replace(
            **{name: values for name, values in self.columns.items() if name in usual._fields}
        )
        distance = iqbal.distance_factor(day_of_year) if day_of_year else 1.0
        k = k._replace(
            extraterrestrial=k.extraterrestrial * distance,
            aerosol=k.aerosol * pressure / iqbal.STANDARD_PRESSURE,
        )
        return iqbal.DirectBeam(k, zenith, pressure)


def read_table(path: Path) -> Table | None:
    """Read a spectrum's table, or return None if the file is of another kind.

    A line near the top must name one wavelength column and one measured column, and no time. An
    empty measurement is NaN. Any other cell that is not a number raises `InputError`.
    """
    try:
        data = _head(path)
    except InputError:
        return None
    lines = data.decode(encoding_of(data), "replace").removeprefix("\ufeff").splitlines()
    for number, line in enumerate(lines[:_TITLE_LINES], start=1):
        for delimiter in "\t;,| ":
            names = [_meaning(cell) for cell in _cells(line.removeprefix("#"), delimiter)]
            if "time" in names and delimiter != " ":
                return None
            prose = delimiter == " " and None in names
            if not prose and names.count("wavelength") == 1 == names.count("measured"):
                if len(data) > MAX_TABLE_BYTES:
                    raise InputError(f"{path} is over a table's limit of {MAX_TABLE_BYTES} bytes.")
                rows = [_cells(text, delimiter) for text in lines[number:]]
                return _table(path, names, rows, number + 1)
    return None


def _head(path: Path) -> bytes:
    """Return the file's first lines, stopping just past the size limit."""
    data = b""
    with path.open("rb") as file:
        for block in blocks(file, MAX_TABLE_BYTES):
            if len(data := data + block) > MAX_TABLE_BYTES:
                break
    return data


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(
            csv.reader([line], delimiter=delimiter, skipinitialspace=delimiter != "\t"), []
        )
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _meaning(header: str) -> str | None:
    """Return what a header names, which may be a symbol from the papers such as i_λe."""
    name = _UNIT.sub("", unicodedata.normalize("NFKC", header).lower())
    name = re.sub(r"[\W_]", "", name).replace("lambda", "λ")
    name = name if name == "λ" else name.replace("λ", "")
    return next((key for key, names in _NAMES.items() if name in names.split()), None)


def _table(path: Path, names: list[str | None], rows: list[list[str]], first: int) -> Table:
    numbered = [(line, row) for line, row in enumerate(rows, first) if any(row)]
    numbered = [(line, row) for line, row in numbered if not _COMMENT.match(row[0])]
    if numbered and not any(_STARTS_A_NUMBER.match(cell) for cell in numbered[0][1]):
        del numbered[0]  # This is a row of units.
    for line, row in numbered:
        if any(row[len(names) :]):
            raise InputError(
                f"{path}, line {line}, has more cells than the header. With decimal commas, "
                "separate the columns by semicolons or tabs."
            )
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise InputError(f"{path} has two columns for {twice[0]}. Remove one.")
    _require_one_decimal_mark(
        path,
        [
            (line, cell)
            for line, row in numbered
            for name, cell in zip(names, row, strict=False)
            if name
        ],
    )
    columns = {
        name: np.array([_number(path, line, name, row[at : at + 1]) for line, row in numbered])
        for at, name in enumerate(names)
        if name
    }
    if not (columns["measured"] > 0).any():
        raise InputError(f"{path} has no measurement above zero, so there is nothing to fit.")
    if columns["wavelength"].max() < 10:
        columns["wavelength"] *= 1000
    if columns["wavelength"].min() < 290 or columns["wavelength"].max() > 4000:
        raise InputError(f"{path} has wavelengths outside 290-4000 nm. Remove those rows.")
    return Table(columns)


def _require_one_decimal_mark(path: Path, cells: list[tuple[int, str]]) -> None:
    """Refuse ambiguous commas. 15,000 is fifteen only if some other comma must be decimal."""
    commas = [(line, cell) for line, cell in cells if "," in cell]
    points = [(line, cell) for line, cell in cells if "." in cell]
    if commas and (points or all(_GROUPED.fullmatch(cell) for _, cell in commas)):
        line, cell = min(commas, points or commas, key=len)[0]
        raise InputError(
            f"{path}, line {line}: {cell[:40]!r} can be read in two ways. Use one decimal mark "
            "throughout, and no thousands separators."
        )


def _number(path: Path, line: int, name: str, cell: Sequence[str]) -> float:
    text = "".join(cell).replace("\N{MINUS SIGN}", "-").replace(",", ".")
    if name == "measured" and text.lower() in ("", "-", "na", "n/a", "#n/a", "nan", "null"):
        return math.nan
    try:
        value = float(_POWER.sub(lambda power: "e" + power[1].translate(_PLAIN), text))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e12 or (value < 0 and name != "measured"):
        raise InputError(
            f"{path}, line {line}: {name} is {''.join(cell)[:40]!r}. Give a number that is not "
            "negative, without thousands separators."
        )
    return value
