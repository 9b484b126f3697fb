"""The part of the fault suite that every test run includes."""

from tests.faults import mischief
from tests.faults.rig import ROGUE
from tests.stack.process import wait_until


def test_kills_bad_messages_and_an_emptied_redis_change_nothing(rig, undisturbed):
    rig.start_all(processors=2)
    for moment in rig.moments(3):
        if moment == 0:
            mischief.empty_redis(rig)
            victims = ["processor-0", "edge"]
        elif moment == 1:
            reasons = mischief.send_unusable(rig)
            jumped = mischief.send_from_a_jumping_clock(rig)
            mischief.send_again(rig)
            # Three do not divide the four partitions evenly.
            rig.join("processor-2")
            victims = []
        else:
            mischief.corrupt_redis(rig)
            victims = ["archive", "alerts", "processor-1"]
        for victim in victims:
            rig.kill(victim)
        rig.start(*victims)
    outcome = rig.finish()

    assert outcome.differences(undisturbed, ignoring=[ROGUE]) == []
    assert outcome.readings[ROGUE] == jumped
    assert len(outcome.rejects) == len(reasons)
    assert [
        reason for reason in reasons if not any(reason in told for told in outcome.rejects)
    ] == []


def test_saving_state_before_outputs_are_confirmed_is_caught(rig, undisturbed):
    rig.start("edge", "archive", "alerts")
    rig.start("processor", sabotage="wrong-order")
    rig.flow(len(rig.loggers) // 2)
    wait_until(lambda: rig.services["processor"].child.poll() == -9, 120, "the sabotage")
    rig.start("processor")

    lost = {kind for _, kind, _ in rig.finish().differences(undisturbed)}
    assert {"samples", "alarms"} <= lost
