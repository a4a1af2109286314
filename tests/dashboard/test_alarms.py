"""The list of alarms raised and cleared."""

from nosepoint.dashboard.alarms import MAX_ALARMS
from nosepoint.dashboard.recording.player import Player
from nosepoint.dashboard.recording.reader import open_recording
from nosepoint.dashboard.recording.recorder import recording
from support.boards import OVERLOADED, UNRATED, Stage, unfinished

NOON = 1784030400


def spans(entries):
    return [(entry.kind, entry.raised_step, entry.cleared_step) for entry in reversed(entries)]


def test_alarms_are_raised_cleared_dated_and_replayed(tmp_path):
    steps = [
        UNRATED,
        OVERLOADED,
        OVERLOADED | {"alarm": "warning", "margin": 12},
        {"alarm": "critical", "status": "collapsed", "limit_doubt": "incomplete"},
        {"alarm": "unknown", "status": "stale", "limit_doubt": "incomplete"},
        OVERLOADED | {"alarm": "critical"},
        UNRATED | {"alarm": "warning"},
        UNRATED,
    ]
    stage, seen = Stage(), []
    with recording(tmp_path / "run.jsonl", "site", stage.viewer):
        stage.draw()
        for step, fields in enumerate(steps):
            stage.say("check", unfinished(step))
            stage.wait(0.2)
            stage.step(step, time=NOON + 60 * step, **fields)
            seen.append(stage.viewer.scene().alarms)
    assert seen[0] == ()
    assert spans(seen[-1]) == [
        ("overload", 1, 6),
        ("warning", 2, 7),
        ("collapsed", 3, 5),
        ("unknown", 4, 5),
        ("critical", 5, 6),
    ]
    *_, warning, overload = seen[-1]
    assert (overload.raised, overload.cleared) == (NOON + 60, NOON + 360)
    assert overload.detail == "line 1-2 carries 280 A, rated 100 A"
    assert warning.detail == "margin 12.0%, weakest bus 2"
    with open_recording(tmp_path / "run.jsonl") as found:
        player = Player(found)
        player.seek(found.seconds)
        for expected in reversed(seen):
            assert player.viewer.scene().alarms == expected
            player.skip(-1)


def test_an_outage_is_listed_and_clears_nothing():
    stage = Stage().draw()
    stage.step(0, alarm="critical")
    stage.wait(3)
    stage.viewer.receive(*stage.service.will, stage.now)
    alarms = stage.viewer.scene().alarms
    assert spans(alarms) == [("critical", 0, None), ("unknown", 0, None)]
    assert alarms[0].detail == "the checker is silent"


def test_the_list_is_bounded_and_keeps_what_is_in_force():
    stage = Stage().draw()
    for step in range(4 * MAX_ALARMS):
        stage.step(step, alarm="warning" if step % 2 else "normal", **OVERLOADED)
    alarms = spans(stage.sent[-1].alarms)
    assert len(alarms) == MAX_ALARMS
    assert (alarms[0], alarms[-1]) == (("overload", 0, None), ("warning", step, None))
