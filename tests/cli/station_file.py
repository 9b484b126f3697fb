"""A logger's file, as a user of the docs would have one. Its readings are simulated."""

import pandas as pd

from sunsurge.core.times import DAY, day_start
from sunsurge.simulation.instruments import simulate
from tests.detection.records import DATE, lima


def write_station_file(path):
    """Three days of one-minute readings at Lima, on level ground."""
    (station,) = lima().stations
    start = day_start(DATE, station.longitude)
    table = pd.concat(
        pd.DataFrame(frame.values, pd.to_datetime(frame.time, unit="ms", utc=True))
        for frame in simulate(station, start, start + 3 * DAY, seed=1)
    )
    table.rename(columns={"gti": "ghi"}).to_csv(path, index_label="time")
