from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from sunsurge.config.analysis import Analysis
from sunsurge.core.times import MINUTE
from sunsurge.messages.atmosphere import Cloud, Patch, cloud_class
from sunsurge.messages.detection import Event
from sunsurge.stages.clouds import MAX_SCENE_AGE, CloudJoin, enrich, standing
from sunsurge.stages.registry import create_stages
from tests.io.satellite.scenes import LIMA, NOON


def cloud(minute, cod=5.0, station="lima"):
    return Cloud(
        id=f"{station}:{minute}",
        station=station,
        time=NOON + round(minute * MINUTE),
        cod=cod,
        cloud=cloud_class(cod),
        patch=Patch(3.0, [[cod]]),
    )


def event(minute=0, state="closed"):
    time = NOON + minute * MINUTE
    times = {"time": time, "end": time, "peak_time": time}
    figures = {"duration_s": 60.0, "peak": 1200.0, "peak_k_star": 1.2, "excess_wh_m2": 3.0}
    return Event(
        id=str(minute), station="lima", sensor="gti", kind="OI", state=state, **times, **figures
    )


clouds = st.lists(
    st.builds(cloud, st.integers(-30, 30), st.sampled_from([None, 0.0, 5.0])), max_size=8
)


def test_the_nearest_scene_that_saw_something_wins():
    joined = enrich(
        event(), [cloud(1, None), cloud(7), cloud(-7), cloud(9), cloud(0, station="other")]
    )
    assert (joined.cloud.id, joined.scene_age_s, joined.cloud.patch) == ("lima:-7", 420, None)
    assert enrich(event(), [cloud(1, None)]).cloud.cloud == "unknown"


def test_a_scene_too_far_away_is_not_joined():
    assert enrich(event(), [cloud(MAX_SCENE_AGE / MINUTE)]).scene_age_s == -1200
    assert enrich(event(), [cloud(MAX_SCENE_AGE / MINUTE + 0.1)]).cloud is None


@given(clouds, st.sets(st.integers(-20, 20), min_size=1, max_size=4), st.randoms())
def test_order_repeats_and_restarts_change_nothing(scenes, minutes, random):
    arrivals = [*scenes, *scenes[:2], *map(event, minutes)]
    random.shuffle(arrivals)
    stage, sent = CloudJoin(LIMA), []
    for arrival in arrivals:
        if isinstance(arrival, Cloud):
            sent += stage.receive(arrival)
        else:
            stage.step(SimpleNamespace(events=[arrival]))
            sent.append(arrival)
        if random.random() < 0.3:
            saved, stage = stage.save(), CloudJoin(LIMA)
            stage.restore(saved)

    for minute in minutes:
        own = [event for event in sent if event.id == str(minute)]
        assert [*map(standing, own)] == sorted({*map(standing, own)})
        assert own[-1] == enrich(event(minute), scenes)


def test_a_later_state_outranks_any_scene():
    assert standing(event(state="final")) > standing(enrich(event(), [cloud(0)]))


def test_the_days_final_events_still_find_their_scenes_in_a_bounded_state():
    stage = CloudJoin(LIMA)
    for minute in range(-48 * 60, 7 * 60, 5):
        stage.receive(cloud(minute, cod=round(minute % 97 * 1.2345, 4)))
    finals = [event(minute, "final") for minute in range(-300, 300, 2)]
    stage.step(SimpleNamespace(events=finals))
    assert max(abs(event.scene_age_s) for event in finals) <= 150
    assert len(stage.save()) < 12_000
    assert [event.id for event in stage.receive(cloud(292))] == ["292"]
    assert stage.receive(cloud(-292)) == []  # left to the archive


def test_there_is_no_stage_without_a_satellite():
    assert "cloud" not in create_stages(LIMA, Analysis())
