import itertools
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sunsurge.core.errors import InputError
from sunsurge.core.times import DAY, HOUR
from sunsurge.studies.resource.anfis import sugeno as membership
from sunsurge.studies.resource.anfis.evaluation import Examples, candidates, search
from sunsurge.studies.resource.anfis.model import Model
from sunsurge.studies.resource.anfis.sugeno import (
    SHAPES,
    Design,
    Sugeno,
    even_sets,
    grades,
    linear_model,
    terms,
    train,
)

systems = given(
    st.sampled_from(list(SHAPES)), st.integers(1, 3), st.integers(2, 4), st.integers(0, 99)
)


def any_system(shape, inputs, sets, seed, rows=40):
    random = np.random.default_rng(seed)
    premises = even_sets(shape, inputs, sets)
    premises *= random.uniform(0.95, 1.05, premises.shape)
    system = Sugeno(shape, premises, random.normal(size=(sets**inputs, inputs + 1)))
    return system, random.random((inputs, rows)), random.normal(size=rows)


def design_matrix(system, x):
    """Jang's layers, one rule at a time."""
    grade = grades(system.shape, system.premises, x)
    firing = np.array([np.prod(sets, axis=0) for sets in itertools.product(*grade)])
    return np.vstack([share * terms(x) for share in firing / firing.sum(axis=0)]).T


def surface(x):
    return np.sin(4 * x[0]) * 2 * x[1] + x[1] ** 2


def examples(rows=600):
    x = np.random.default_rng(0).random((2, rows))
    time = np.arange(rows) * HOUR
    table = pd.DataFrame({"a": 20 + 10 * x[0], "b": x[1], "hour": time % DAY / HOUR}, time)
    return Examples(table, 400 + 200 * surface(x), ["a", "b"], 3600, 0)


def test_the_shapes():
    x = np.array([0, 1, 2, 3, 5.0])
    assert membership.triangular(x, 2, 2, 4).tolist() == [0, 0.5, 1, 0.75, 0.25]
    assert membership.trapezoidal(x, 2, 3, 2, 4).tolist() == [0, 0.5, 1, 1, 0.5]
    assert membership.gaussian(x, 2, 1) == pytest.approx(np.exp([-2, -0.5, 0, -0.5, -4.5]))
    assert membership.gaussian2(x, 2, 3, 1, 2) == pytest.approx(np.exp([-2, -0.5, 0, 0, -0.5]))
    assert membership.bell(x, 2, 1, 2) == pytest.approx([1 / 17, 0.5, 1, 0.5, 1 / 82])


@systems
def test_the_fast_paths_equal_the_plain_layers(shape, inputs, sets, seed):
    system, x, y = any_system(shape, inputs, sets, seed, rows=1100)
    a, (gram, right_side) = design_matrix(system, x), system.normal_equations(x, y)
    np.testing.assert_allclose(system.output(x), a @ system.consequents.ravel(), atol=1e-10)
    np.testing.assert_allclose(gram, a.T @ a, atol=1e-10)
    np.testing.assert_allclose(right_side, a.T @ y, atol=1e-10)


@systems
def test_the_gradient_is_the_slope_of_the_error(shape, inputs, sets, seed):
    system, x, y = any_system(shape, inputs, sets, seed)
    for name, gradient in zip(("premises", "consequents"), system.gradient(x, y), strict=True):
        way = np.random.default_rng(seed).normal(size=gradient.shape)
        moved = (system._replace(**{name: getattr(system, name) + h * way}) for h in (1e-7, -1e-7))
        up, down = (np.mean((candidate.output(x) - y) ** 2) / 2 for candidate in moved)
        assert (gradient * way).sum() == pytest.approx((up - down) / 2e-7, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("method", ["hybrid", "backpropagation"])
def test_training_learns_what_a_plane_cannot(shape, method):
    x, unseen = np.random.default_rng(1).random((2, 2, 2000))

    def error(epochs):
        system = train(x, surface(x), Design(shape=shape, method=method, epochs=epochs))
        return np.std(system.output(unseen) - surface(unseen))

    assert error(10) < error(0)
    assert error(10) < np.std(linear_model(x, surface(x)) @ terms(unseen) - surface(unseen)) / 4


def test_too_many_rules_are_refused_at_once():
    with pytest.raises(InputError, match="43,046,721 rules"):
        train(np.zeros((16, 10)), np.zeros(10), Design())
    assert {design.sets for design in candidates(Design(), 7)} == {2}


def test_the_split_is_by_whole_days_in_time():
    earlier, later = examples().split()
    assert earlier.rows.index.max() < later.rows.index.min() == 20 * DAY


def test_the_search_ranks_every_design():
    best, table = search(examples(), candidates(Design(), 2))
    assert len(table) == 20
    assert table["validation_rmse"].is_monotonic_increasing
    assert (best.sets, best.method, best.shape) == (3, "hybrid", table["shape"][0])


def test_estimates_are_bounded_and_nan_stays_nan():
    model = examples().fit(Design())
    rows = pd.DataFrame({"a": [1e9, examples().rows["a"].max(), np.nan], "b": 0.5})
    far, edge, unknown = model.estimate(rows)
    assert far == pytest.approx(edge)
    assert np.isnan(unknown)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_saved_model_gives_the_same_estimates(tmp_path, encoding):
    model, path = examples().fit(Design(shape="bell")), tmp_path / "model.json"
    model.save(path)
    path.write_text(path.read_text(), encoding)
    assert (Model.load(path).estimate(examples().rows) == model.estimate(examples().rows)).all()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 2, "premises": "new"}, "version 2.*Upgrade"),
        ({"format": "other"}, "not an ANFIS model"),
        ({"consequents": [[1, 2, 3]]}, "do not match"),
        ({"premises": [[[1], [1, 2]]]}, "not an ANFIS model"),
        ({"premises": []}, "not an ANFIS model"),
        ({"inputs": []}, "no range"),
    ],
)
def test_a_damaged_or_newer_model_is_refused(tmp_path, change, words):
    path = tmp_path / "model.json"
    examples().fit(Design()).save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=words):
        Model.load(path)


def test_a_pickle_is_refused(tmp_path):
    (tmp_path / "model").write_bytes(pickle.dumps({"version": 1}))
    with pytest.raises(InputError, match="not an ANFIS model"):
        Model.load(tmp_path / "model")
