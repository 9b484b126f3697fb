import itertools

from hypothesis import given
from hypothesis import strategies as st

from sunsurge.messages.alarm import Alarm
from sunsurge_services.alerts.notices import advance_episode, notice_key

QUIET = 100


def firing(second, **more):
    return Alarm(
        id=f"a{second}", station="s", time=1000 * second, rule="r", state="firing", value=1, **more
    )


def notices(spells, timer_runs_out):
    episode, sent, second = None, [], 0
    for (gap, length), closes in zip(spells, timer_runs_out, strict=False):
        alarm = firing(second := second + gap)
        for change in (alarm, alarm.resolve(1000 * (second := second + length), length, "")):
            episode, new = advance_episode(episode, change, QUIET)
            sent += new
        sent += episode.close() if closes else []
    return sent + episode.close()


SPELLS = st.lists(st.tuples(st.integers(0, 2 * QUIET), st.integers(1, 3 * QUIET)), min_size=1)


@given(SPELLS, st.lists(st.booleans(), min_size=1))
def test_ids_do_not_depend_on_when_the_wall_clock_closes(spells, closes):
    undisturbed = notices(spells, itertools.repeat(False))
    disturbed = notices(spells, itertools.cycle(closes))
    assert len(undisturbed) == 2 * (1 + sum(gap >= QUIET for gap, _ in spells[1:]))
    assert sum(notice.count for notice in undisturbed[1::2]) == len(spells)
    assert max(notice.value for notice in undisturbed) == max(length for _, length in spells)
    assert {notice.id: notice.value for notice in disturbed} == {
        notice.id: notice.value for notice in undisturbed
    }
    assert [notice.state for notice in disturbed] == ["firing", "resolved"] * (len(disturbed) // 2)
    assert len(set(map(notice_key, disturbed))) == len(disturbed)


def test_a_live_alarm_is_not_hidden_behind_a_historical_one():
    episode, _ = advance_episode(None, firing(0, historical=True), QUIET)
    episode, (notice,) = advance_episode(episode, firing(50), QUIET)
    assert (notice.id, notice.historical) == ("a0", False)
    assert advance_episode(episode, firing(60), QUIET)[1] == []


def test_an_alarm_whose_end_was_lost_is_resolved_by_the_next():
    episode, _ = advance_episode(None, firing(0), QUIET)
    _, sent = advance_episode(episode, firing(500), QUIET)
    assert [(notice.id, notice.state) for notice in sent] == [
        ("a0", "resolved"),
        ("a500", "firing"),
    ]
