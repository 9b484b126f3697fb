"""A day's highest OI, highest CS and lowest Clo samples, band by band."""

from typing import Any

import numpy as np

from sunsurge.core.arrays import Mask, Singles
from sunsurge.core.times import iso
from sunsurge.messages.frame import Spectra
from sunsurge.messages.observation import Samples, Sky
from sunsurge.physics.ape import BAND
from sunsurge.physics.extrapolation import APE_COLUMNS, IRRADIANCE_COLUMNS
from sunsurge.studies.spectra.means import CLASSES

WAVELENGTH = np.arange(BAND[0], BAND[1] + 1)
"""Spectra are tabled at each whole nm, so that those of different instruments share columns."""


def extreme_rows(samples: Samples, among: Mask) -> dict[str, int]:
    """By sky class. `among` must hold all three."""
    rows = {}
    for name, code in CLASSES.items():
        gti = np.where(among & (samples.sky == code), samples.gti, np.nan)
        rows[name] = int(np.nanargmin(gti) if code == Sky.CLOUDY else np.nanargmax(gti))
    return rows


def band_changes(samples: Samples, rows: dict[str, int]) -> list[dict[str, Any]]:
    """Each extreme's irradiance and APE by band, and their change from the CS one in per cent."""
    table = []
    for name, row in rows.items():
        values = {column: samples.extra[column] for column in IRRADIANCE_COLUMNS + APE_COLUMNS}
        with np.errstate(divide="ignore", invalid="ignore"):
            changes = {
                f"{column}_change_percent": 100 * (each[row] / each[rows["CS"]] - 1)
                for column, each in values.items()
            }
        own = {column: each[row] for column, each in values.items()}
        stamp = iso(int(samples.time[row]))
        table.append({"sky": name, "time": stamp, "k_star": samples.k_star[row], **own, **changes})
    return table


def resampled(spectra: Spectra, row: int) -> Singles:
    return np.asarray(np.interp(WAVELENGTH, spectra.wavelength, spectra.values[row]), np.float32)
