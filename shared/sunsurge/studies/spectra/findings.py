"""The study's results in sentences."""

import pandas as pd

from sunsurge.physics.ape import BANDS
from sunsurge.studies.spectra.history import MAX_ZENITH, History
from sunsurge.studies.spectra.means import DIFFERENCES

MIN_DAYS = 5
SMALLEST_SHIFT_MEV = 1.0
"""A clear sky's own APE wanders by more than this within a day's window."""


def of(sensor: History) -> list[str]:
    days = len(sensor.differences)
    window = f"an angle of incidence under {sensor.max_aoi:g} degrees"
    if not sensor.daily:
        return [
            f"{sensor.name}: too few days to tell a shift. No good spectrum has {window} and a "
            f"zenith under {MAX_ZENITH:g}. Check the sensor's plane, or raise `max_aoi`."
        ]
    if days < MIN_DAYS:
        sentences = [
            f"{sensor.name}: too few days to tell a shift. It takes {MIN_DAYS} with OI, CS and Clo "
            f"samples at {window}, and the record has {days} of {sensor.days_seen}."
        ]
    else:
        sentences = [
            _verdict(sensor, "overirradiance", "CS - OI"),
            _verdict(sensor, "cloud", "CS - Clo"),
            _bands(sensor),
        ]
    clear = pd.DataFrame(sensor.daily)["ape_cs"].dropna()
    if len(clear):
        sentences.append(f"{sensor.name}: the clear sky's mean APE is {clear.mean():.4f} eV.")
    return sentences


def _verdict(sensor: History, cause: str, difference: str) -> str:
    plain = sensor.shift(f"{DIFFERENCES[difference]}_mev")
    matched = sensor.shift(f"{DIFFERENCES[difference]}_matched_mev")
    if abs(matched.value) <= max(matched.ci95, SMALLEST_SHIFT_MEV):
        verdict = "no shift"
    else:
        verdict = "a red shift" if matched.value > 0 else "a blue shift"
    return (
        f"{sensor.name}: {cause} shows {verdict}. Over {plain.n} days, APE {difference} is "
        f"{plain.value:+.1f} ± {plain.ci95:.1f} meV (95 %), and "
        f"{matched.value:+.1f} ± {matched.ci95:.1f} meV at equal air mass."
    )


def _bands(sensor: History) -> str:
    highest = pd.DataFrame([row for row in sensor.extremes if row["sky"] == "OI"])
    changes = ", ".join(
        f"{band.upper()} {highest[f'gti_{band}_change_percent'].median():+.0f} %" for band in BANDS
    )
    return f"{sensor.name}: from a day's highest CS to its highest OI, the median is {changes}."
