"""Training an ANFIS on the earlier rows, and testing it beside simpler models on the rest."""

import datetime as dt
import functools
import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, get_args

import numpy as np
import pandas as pd

from sunsurge.config.site import Station
from sunsurge.core.arrays import Floats
from sunsurge.core.errors import InputError, Option
from sunsurge.core.times import DAY, SECOND, day_start, iso, solar_offset
from sunsurge.detection.sensor_day import SensorDay
from sunsurge.studies.agreement import agreement
from sunsurge.studies.resource.anfis.inputs import sensor_of_means, stamped_within
from sunsurge.studies.resource.anfis.model import Model, scaled
from sunsurge.studies.resource.anfis.sugeno import (
    SHAPES,
    Design,
    Method,
    grades,
    linear_model,
    terms,
)
from sunsurge.studies.resource.comparison import Record
from sunsurge.studies.resource.samples import interval_ms
from sunsurge.studies.section import SKY_COLOURS, Plot, Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure


MIN_ROWS = 100
_HELD_OUT = 0.2


@dataclass(frozen=True)
class Examples:
    """Rows in rising time, each with every input and with the measured irradiance."""

    rows: pd.DataFrame
    gti: Floats
    names: Sequence[str]
    interval_s: float
    longitude: float

    @classmethod
    def of(
        cls,
        rows: pd.DataFrame,
        names: Sequence[str],
        hours: tuple[int, int] | None,
        station: Station,
        days: Iterable[SensorDay],
    ) -> "Examples":
        """Join rows of inputs to the measured irradiance, within `hours` or else in daylight."""
        sensor = sensor_of_means(station)
        rows = (
            stamped_within(rows, hours, station, sensor) if hours else rows[rows["clear_sky"] > 0]
        )
        gti = Record.of(day for day in days if day.sensor.id == sensor.id).means.reindex(rows.index)
        usable = rows[list(names)].notna().all(axis=1) & gti.notna()
        measured = np.asarray(gti[usable], np.float64)
        return cls(rows[usable], measured, names, interval_ms(sensor) / SECOND, station.longitude)

    def split(self, test_from: dt.date | None = None) -> tuple["Examples", "Examples"]:
        """Split into training and test rows at a solar date, by default four fifths of the way.

        Neighbouring rows share their weather, so a random split would flatter any model.
        """
        time = self.rows.index.to_numpy()
        if len(time) < MIN_ROWS:
            raise InputError(
                f"Only {len(time)} daylight rows have good irradiance and every input, and "
                f"training needs {MIN_ROWS}. Give a longer record, or inputs with fewer gaps."
            )
        if test_from is None:
            start = int(time[int(len(time) * (1 - _HELD_OUT))])
            start -= (start + solar_offset(self.longitude)) % DAY
        else:
            start = day_start(test_from, self.longitude)
        cut = int(np.searchsorted(time, start))
        if cut < MIN_ROWS // 2 or cut == len(time):
            raise InputError(
                f"That leaves {cut} rows to train on and {len(time) - cut} to test on. "
                f"The rows cover {self.span}; give a ",
                Option("test_from"),
                " well inside that.",
            )
        before, after = (
            replace(self, rows=self.rows.iloc[part], gti=self.gti[part])
            for part in (slice(cut), slice(cut, None))
        )
        return before, after

    def fit(self, design: Design) -> Model:
        """Train a model of this design on all the rows."""
        return Model.fit(self.rows, self.gti, self.names, design, self.interval_s)

    @property
    def span(self) -> str:
        """The first and last solar date, as text for a message."""
        ends = self.rows.index[[0, -1]] + solar_offset(self.longitude)
        return " to ".join(iso(time)[:10] for time in ends)


def candidates(base: Design, inputs: int) -> list[Design]:
    """List the designs of Bastos Guerrero's search that fit in memory.

    It tries 2 and 3 sets of each shape, by each method. Raises `InputError` if none fits.
    """
    replace(base, sets=2).require_fit(inputs)
    choices = itertools.product((2, 3), SHAPES, get_args(Method))
    designs = (replace(base, sets=n, shape=shape, method=method) for n, shape, method in choices)
    return [design for design in designs if design.fits(inputs)]


def search(training: Examples, designs: Iterable[Design]) -> tuple[Design, pd.DataFrame]:
    """Return the design that does best on the last fifth of `training`, and every design's RMSE.

    The test rows take no part, so that the winner's score on them is not flattered by the choice.
    """
    earlier, later = training.split()
    rmse = {d: agreement(earlier.fit(d).estimate(later.rows), later.gti).rmse for d in designs}
    ranked = sorted(rmse, key=rmse.__getitem__)
    rows = [asdict(design) | {"validation_rmse": round(rmse[design], 2)} for design in ranked]
    return ranked[0], pd.DataFrame(rows)


def evaluate(model: Model, design: Design, training: Examples, test: Examples) -> Section:
    """Score the model on the test rows, beside the training rows' hourly means and a plane."""
    estimates = {name: method(model, training, test) for name, method in _METHODS.items()}
    scores = {name: agreement(values, test.gti) for name, values in estimates.items()}
    own = scores["anfis"]
    findings = [
        f"On {own.n:,} unseen rows ({test.span}), ANFIS has an RMSE of {own.rmse:.1f} W/m2 and an "
        f"R2 of {own.r2:.3f}. Hourly means have an RMSE of {scores['hourly_means'].rmse:.1f}, "
        f"and a linear model {scores['linear'].rmse:.1f}.",
        f"It has {len(model.system.consequents)} rules: {design.sets} {design.shape} sets on each "
        f"of {', '.join(model.names)}. Training was {design.method}, for {design.epochs} epochs "
        f"on {len(training.gti):,} rows ({training.span}).",
    ]
    for variable in model.inputs:
        if (
            beyond := 1 - test.rows[variable.name].between(variable.low, variable.high).mean()
        ) > 0.1:
            findings.append(
                f"{beyond:.0%} of the test rows have a {variable.name} unseen in training."
            )
    if own.rmse > min(score.rmse for score in scores.values()):
        findings.append("A simpler model does better. Try fewer sets or inputs, or more data.")
    listed = {"middle": [iso(time) for time in test.rows.index], "measured": test.gti}
    table = pd.DataFrame([{"model": name} | score._asdict() for name, score in scores.items()])
    return Section(
        "ANFIS",
        findings,
        {"anfis_scores": table.round(4), "anfis_test": pd.DataFrame(listed | estimates).round(1)},
        {
            "anfis_test": Plot(
                "Estimates against measurements, on the test rows.",
                functools.partial(_draw_estimates, estimates, test.gti),
                inches=(9, 3.3),
            ),
            "anfis_sets": Plot(
                "The trained fuzzy sets of each input.",
                functools.partial(_draw_sets, model),
                inches=(1 + 1.8 * len(model.inputs), 2.4),
            ),
        },
    )


def _hourly_means(_: Model, training: Examples, test: Examples) -> Floats:
    means = pd.Series(training.gti).groupby(training.rows["hour"].to_numpy() // 1).mean()
    return np.asarray(np.interp(test.rows["hour"] // 1, means.index, means))


def _linear(model: Model, training: Examples, test: Examples) -> Floats:
    plane = linear_model(scaled(training.rows, model.inputs), training.gti)
    return np.maximum(plane @ terms(scaled(test.rows, model.inputs)), 0)


_METHODS: dict[str, Callable[[Model, Examples, Examples], Floats]] = {
    "anfis": lambda model, _, test: model.estimate(test.rows),
    "hourly_means": _hourly_means,
    "linear": _linear,
}


def _draw_estimates(estimates: dict[str, Floats], measured: Floats, figure: "Figure") -> None:
    row = figure.subplots(1, len(estimates), sharex=True, sharey=True)
    faint = min(1, max(0.03, 15 / np.sqrt(len(measured))))
    titles = ("ANFIS", "Hourly means", "Linear model")
    for axes, title, values in zip(row, titles, estimates.values(), strict=True):
        axes.scatter(measured, values, 8, SKY_COLOURS["CS"], alpha=faint, lw=0, rasterized=True)
        axes.axline((0, 0), slope=1, color="black", linewidth=0.8)
        axes.set(title=title, xlabel="Measured (W/m²)")
    row[0].set_ylabel("Estimated (W/m²)")


def _draw_sets(model: Model, figure: "Figure") -> None:
    x = np.linspace(0, 1, 200)
    curves = grades(model.system.shape, model.system.premises, np.tile(x, (len(model.inputs), 1)))
    row = figure.subplots(1, len(model.inputs), sharey=True, squeeze=False)[0]
    for axes, variable, sets in zip(row, model.inputs, curves, strict=True):
        axes.plot(variable.low + x * (variable.high - variable.low), sets.T)
        axes.set_xlabel(variable.name[:24])
    row[0].set(ylabel="Membership", ylim=(0, 1.05))
