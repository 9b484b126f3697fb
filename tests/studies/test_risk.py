import numpy as np
import pytest
from scipy.special import expit

from sunsurge.core.errors import InputError
from sunsurge.core.times import MINUTE
from sunsurge.stages.risk.model import fit
from sunsurge.stages.risk.terms import Terms
from sunsurge.studies.risk import Hindcast, Skill


def test_scores_and_warnings_of_a_day_worked_by_hand():
    minute, events = np.arange(200), np.array([50, 55, 150])
    since = minute[:, None] - events
    day = Hindcast(
        ticks=None,
        time=minute * MINUTE,
        gti_star=np.full(200, 900),
        event_before=((since >= 0) & (since < 10)).any(1),
        event_ahead=((since < 0) & (since >= -10)).any(1),
        verified=np.ones(200, bool),
        event_times=events * MINUTE,
    )
    probability = np.zeros(200)
    probability[45:55] = 0.6  # in time
    probability[100:105] = 0.25  # false
    probability[150:152] = 0.6  # too late
    skill = Skill(1000)
    skill.add(day, probability)

    brier = skill.brier()
    assert brier.model == pytest.approx((10 * 0.16 + 15 + 5 * 0.0625 + 2 * 0.36) / 200)
    assert brier.climatology == pytest.approx(0.125 * 0.875)
    assert brier.persistence == pytest.approx((5 * 20 / 25 + 20 * 155 / 175) / 200)
    warnings = skill.section().tables["risk_warnings"].set_index("warn_above")
    assert warnings.loc[0.2].tolist() == [2, 1, 3, 2, 0.085]
    assert warnings.loc[0.5].tolist() == [2, 1, 2, 1, 0.06]


def test_a_fit_recovers_known_weights():
    random = np.random.default_rng(0)
    terms = random.normal(size=(len(Terms._fields), 40_000))
    weights = np.linspace(-1, 1, len(terms))
    model = fit(terms, random.random(40_000) < expit(weights @ terms - 2), "noise")
    assert [model.intercept, *model.weights.values()] == pytest.approx([-2, *weights], abs=0.07)


def test_a_record_with_few_events_is_not_fitted():
    with pytest.raises(InputError, match="has 10 and 990"):
        fit(np.zeros((len(Terms._fields), 1000)), np.arange(1000) < 10, "")
