"""A plot as matplotlib draws it: in files for a paper, and as a picture inside the page."""

import base64
import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from sunsurge.studies.section import Plot

PRINT_DPI = 300
_SCREEN_DPI = 150
_CSS_DPI = 96


class Picture(NamedTuple):
    address: str
    """A `data:` URL of a PNG, whose size does not grow with the number of points."""
    width: int
    height: int
    """In CSS pixels."""


def picture(plot: Plot, files: Sequence[Path], for_page: bool) -> Picture | None:
    """Save the plot in each of `files`, and give it for the page if that is asked."""
    with warnings.catch_warnings():
        # A name in a script that the font lacks shows as boxes, and the caption still has it.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = plot.figure()
        for file in files:
            file.parent.mkdir(exist_ok=True)
            figure.savefig(file, dpi=PRINT_DPI, metadata={"Title": plot.caption})
        if not for_page:
            return None
        figure.savefig(
            png := io.BytesIO(), format="png", dpi=_SCREEN_DPI, metadata={"Software": None}
        )
    width, height = (round(inches * _CSS_DPI) for inches in plot.inches)
    return Picture(
        f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}", width, height
    )
