import numpy as np
import pandas as pd
import pytest

from sunsurge.messages.observation import Observation
from sunsurge.pipeline.live import Pipeline
from tests.detection.records import clear_days, frame, lima


@pytest.mark.parametrize("minutes", [1, 10])
def test_windows_are_those_of_pandas(minutes):
    network, random = lima(5), np.random.default_rng(1)
    time, poa = (column[8000:9000] for column in clear_days(network))
    gti = poa * random.uniform(0.5, 1.3, 1000)
    gti[random.integers(0, 1000, 30)] = np.nan
    kept = np.r_[0:300, 400:1000]
    messages = Pipeline(network.stations[0], network.analysis).step(frame(time[kept], gti[kept]))
    (observation,) = (message for message in messages if isinstance(message, Observation))
    samples, windows = observation.samples, observation.windows[minutes]
    table = pd.DataFrame(
        {"gti": samples.gti, "star": samples.gti_star, "k": samples.k_star, "oi": samples.sky == 3},
        index=samples.time,
    )
    table["ramp"] = (table.gti.diff().abs() / 5).where(np.diff(samples.time, prepend=0) == 5000)

    assert windows.end.tolist() == sorted(set(samples.time // 60_000 * 60_000 + 60_000))[:-1]
    for row, end in enumerate(windows.end):
        inside = table.loc[end - minutes * 60_000 : end - 1].dropna(subset="gti")
        expected = {
            "count": len(inside),
            "gti_mean": inside.gti.mean(),
            "gti_peak": inside.gti.max(),
            "gti_star_mean": inside.star.mean(),
            "k_star_mean": inside.k.mean(),
            "k_star_peak": inside.k.max(),
            "ramp": inside.ramp.max(),
            "oi_share": inside.oi.mean(),
        }
        assert {name: getattr(windows, name)[row] for name in expected} == pytest.approx(expected)
    assert np.isnan(windows.ape_mean).all()
