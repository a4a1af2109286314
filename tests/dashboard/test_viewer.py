"""A view never takes a retained or an old message for a current one."""

import pytest

from nosepoint.dashboard.service import TOPIC
from nosepoint.dashboard.viewer import HISTORY, Viewer
from support.boards import Stage, unfinished


@pytest.fixture
def stage():
    stage = Stage().draw()
    stage.step(0)
    return stage


def newcomer(stage, *boards):
    viewer = Viewer(lambda: stage.now)
    viewer.connected(stage.now)
    for board in boards:
        viewer.receive(TOPIC, board, stage.now)
    return viewer


def assert_stale(viewer):
    scene = viewer.scene()
    assert scene.outage
    assert (scene.board.status, scene.board.alarm) == ("stale", "unknown")
    assert scene.board.margin_percent.min is None


def test_a_retained_message_is_not_shown_however_often_it_comes(stage):
    viewer = newcomer(stage, stage.sent[-1], stage.sent[-1])
    assert_stale(viewer)
    assert not viewer.history
    assert not viewer.hearing


def test_a_live_message_confirms_the_one_before_it(stage):
    stage.step(1)
    viewer = newcomer(stage, *stage.sent[-2:])
    assert viewer.scene().board.alarm == "normal"
    assert [record.step for record in viewer.history] == [0, 1]


def test_a_result_retained_from_an_earlier_service_is_never_reported(stage):
    later = Stage().draw()
    later.step(7)
    live = [board.model_copy(update={"boot": "later"}) for board in later.sent]
    assert [record.step for record in newcomer(stage, stage.sent[-1], *live).history] == [7]


def test_a_result_followed_by_an_outage_is_not_reported(stage):
    retained = stage.sent[-1]
    stage.now += 3600
    stage.poll()
    viewer = newcomer(stage, retained, stage.sent[-1])
    assert_stale(viewer)
    assert not viewer.history


@pytest.mark.parametrize("mishap", ["silence", "will", "reconnection", "lost link"])
def test_it_goes_stale_and_an_old_message_does_not_bring_it_back(stage, mishap):
    viewer = stage.viewer
    assert viewer.scene().board.alarm == "normal"
    match mishap:
        case "silence":
            stage.now += 2.01
        case "will":
            viewer.receive(*stage.service.will, stage.now)
        case "reconnection":
            viewer.connected(stage.now)
        case "lost link":
            viewer.linked(False)
    assert_stale(viewer)
    viewer.receive(TOPIC, stage.sent[-1], stage.now)
    assert_stale(viewer)
    stage.step(1)
    assert (viewer.scene().board.step, viewer.scene().board.alarm) == (1, "normal")


def test_a_result_stands_only_while_the_very_next_step_converges(stage):
    stage.say("check", unfinished(1))
    stage.wait(0.2)
    scene = stage.viewer.scene()
    assert (scene.board.open_step, scene.board.step, scene.board.alarm) == (1, 0, "normal")
    stage.say("check", unfinished(2))
    stage.wait(0.2)
    assert stage.viewer.scene().board.alarm == "unknown"


@pytest.mark.parametrize("doubt", ["revision", "outage"])
def test_a_result_once_in_doubt_does_not_return_with_the_next_step(stage, doubt):
    if doubt == "revision":
        stage.say("check", unfinished(0, revised=True))
    else:
        stage.wait(3)
    stage.plant(1)
    stage.estimate("1", 1)
    stage.say("check", unfinished(1))
    stage.wait(0.2)
    scene = stage.viewer.scene()
    assert (scene.board.step, scene.outage, scene.board.alarm) == (1, None, "unknown")


def test_history_is_bounded(stage):
    board = stage.sent[-1]
    for step in range(1, HISTORY + 10):
        update = {"step": step, "sequence": board.sequence + step}
        stage.viewer.receive(TOPIC, board.model_copy(update=update), 0)
    assert len(stage.viewer.history) == HISTORY
    assert len(stage.results) == HISTORY + 10


def test_an_older_service_gets_its_result_carried_too(stage):
    result = stage.sent[-1]
    converging = result.model_copy(
        update=dict(unfinished(1)) | {"progress": None, "sequence": result.sequence + 1}
    )
    board = newcomer(stage, result, converging).scene().board
    assert (board.step, board.open_step, board.status, board.alarm) == (0, 1, "ok", "normal")


def test_the_agents_in_a_scene_are_all_of_its_step(stage):
    stage.say("check", unfinished(1))
    stage.estimate("1", 1, status="converging", voltage_pu=0.5)
    stage.wait(0.7)
    scene = stage.viewer.scene()
    assert scene.board.estimates["1"].voltage_pu == 0.5
    assert {view.step for view in scene.agents.values()} == {scene.board.step} == {0}
    late = newcomer(stage, *stage.sent[-2:]).scene()
    assert (late.board.alarm, late.agents["1"].voltage_pu) == ("normal", None)
