"""Reading scattered pixels of a netCDF variable, and unpacking only those."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sunsurge.core.arrays import Singles
from sunsurge.io.satellite.scene import Indices

Variable: TypeAlias = Any
"""A `netCDF4.Variable` with its automatic masking and scaling turned off."""

_BAND_ROWS = 200


def gather(
    variable: Variable,
    axes: tuple[str, str],
    fixed: Mapping[str, int],
    rows: Indices,
    columns: Indices,
) -> NDArray[Any]:
    """The stored values at pixels of the dimensions `axes`, with the others `fixed` (or at 0).

    It reads the box around the wanted pixels in one band of chunks at a time. So no chunk is
    inflated twice, and the whole image is never in memory.
    """
    row_axis, column_axis = (variable.dimensions.index(name) for name in axes)
    chunks = variable.chunking()
    chunk_rows = chunks[row_axis] if isinstance(chunks, list) else 1
    if isinstance(chunks, list):
        variable.set_var_chunk_cache(size=0)
    bands = (rows // (chunk_rows * -(-_BAND_ROWS // chunk_rows))).astype(np.int16)
    order = np.argsort(bands, kind="stable")

    values = np.empty(len(rows), variable.dtype)
    for wanted in np.split(order, np.flatnonzero(np.diff(bands[order])) + 1):
        row, column = rows[wanted], columns[wanted]
        top, left = row.min(), column.min()
        key: list[int | slice] = [fixed.get(name, 0) for name in variable.dimensions]
        key[row_axis], key[column_axis] = slice(top, row.max() + 1), slice(left, column.max() + 1)
        box = variable[tuple(key)]
        values[wanted] = (box if row_axis < column_axis else box.T)[row - top, column - left]
    return values


def unpack(variable: Variable, stored: NDArray[Any]) -> Singles:
    """Physical values by the CF conventions, with NaN for fill and for what is out of range.

    Older GOES files keep unsigned integers in signed types, and say so with `_Unsigned`.
    """
    import netCDF4

    attributes = variable.__dict__
    unsigned = stored.dtype.kind == "i" and str(attributes.get("_Unsigned")).lower() == "true"

    def as_stored(value: object) -> NDArray[Any]:
        array = np.asarray(value).astype(stored.dtype, copy=False)
        return array.view(stored.dtype.str.replace("i", "u")) if unsigned else array

    numbers = as_stored(stored)
    fill = attributes.get("_FillValue", netCDF4.default_fillvals[stored.dtype.str[1:]])
    missing = (numbers == as_stored(fill)) | ~np.isfinite(numbers)
    missing |= np.isin(numbers, as_stored(attributes.get("missing_value", [])))
    low, high = attributes.get("valid_range", map(attributes.get, ("valid_min", "valid_max")))
    if low is not None:
        missing |= numbers < as_stored(low)
    if high is not None:
        missing |= numbers > as_stored(high)
    values = numbers * attributes.get("scale_factor", 1.0) + attributes.get("add_offset", 0.0)
    return np.where(missing, np.nan, values).astype(np.float32)
