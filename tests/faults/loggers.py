"""Simulated loggers: two days of readings for each station, written to files a part at a time."""

import datetime as dt

import numpy as np

from sunsurge.config.analysis import SOLAR_CONSTANT
from sunsurge.core.times import DAY, HOUR, from_datetime, iso
from sunsurge.simulation.instruments import simulate

START = from_datetime(dt.datetime(2024, 2, 10, 13, tzinfo=dt.UTC))
END = START + 2 * DAY + 5 * HOUR


class Loggers:
    """All stations share one time axis. `written` counts the rows in each file."""

    def __init__(self, folder, stations):
        self.written, self.gti, self._lines = 0, {}, {}
        for station in stations:
            frames = list(simulate(station, START, END, seed=1))
            self.time = np.concatenate([frame.time for frame in frames])
            gti, air = (np.concatenate([f.values[n] for f in frames]) for n in ("gti", "temp_air"))
            self.gti[station.id] = gti
            path = folder / f"{station.id}.csv"
            path.write_text("time,gti,temp_air\n")
            self._lines[path] = [f"{a},{b}\n" for a, b in zip(gti, air, strict=True)]
        self._stamps = [iso(time) for time in self.time.tolist()]

    def __len__(self):
        return len(self.time)

    def write(self, until):
        rows = range(self.written, min(until, len(self)))
        for path, lines in self._lines.items():
            with path.open("a") as file:
                file.writelines(f"{self._stamps[row]},{lines[row]}" for row in rows)
        self.written = max(self.written, rows.stop)

    def extreme_near(self, row):
        """The closest count of rows at which some station's EOI event is open, and goes on."""
        extreme = np.array(list(self.gti.values())) > SOLAR_CONSTANT
        (cuts,) = (extreme[:, 1:] & extreme[:, :-1]).any(axis=0).nonzero()
        return int(cuts[np.abs(cuts - row).argmin()]) + 1
