"""The accuracy that docs/reference/detection.md states, on measured data."""

import numpy as np
import pandas as pd
import pytest

from sunsurge.messages.observation import Sky
from sunsurge_services.cli.site import Site

CACHOEIRA = Site(lat=-22.69, lon=-45.006, altitude=574, column="ghi")
GOLDEN = Site(
    lat=39.742, lon=-105.18, altitude=1829, tilt=40, tz="UTC-7", column="POA 40-South CMP11 [W/m^2]"
)


def steady_clear(day, zenith):
    """The judge, which looks ahead: a centred 31 minutes of steady GTI / POA."""
    ratio = pd.Series(day.samples.gti / np.maximum(day.samples.poa, 1))
    steady = ratio.between(0.85, 1.25) & (ratio.diff().abs() < 0.005) & (zenith < 70)
    return (steady.rolling(31, center=True).sum() == 31).to_numpy()


@pytest.mark.parametrize(
    ("file", "site"),
    [
        ("cachoeira/2017-01.csv", CACHOEIRA),
        ("cachoeira/2017-02.csv", CACHOEIRA),
        ("golden/nrel_data.csv", GOLDEN),
    ],
)
def test_clear_minutes_are_classed_clear_live_and_final(data, file, site):
    live, final, agree = [], [], []
    for day in site.dataset([data / file]).days:
        zenith = day.curve.at(day.curve.zenith, day.samples.time)
        clear, high = steady_clear(day, zenith), day.samples.poa > 700
        live += list(day.live.sky[clear] == Sky.CLEAR)
        final += list(day.samples.sky[clear] == Sky.CLEAR)
        agree += list((day.live.sky == day.samples.sky)[zenith < 70])
        for samples in (day.live, day.samples):
            assert (np.abs(samples.gti_star[high] / samples.poa[high] - 1) <= 0.2).all()
    assert len(live) > 300
    assert np.mean(live) >= 0.97
    assert np.mean(final) >= 0.97
    assert np.mean(agree) >= 0.98
