"""The live screen and the plain lines."""

import io
import json

import pytest
from rich.console import Console

from nosepoint.broker.messages.base import Cause
from nosepoint.broker.messages.plant import AppliedAction
from nosepoint.broker.messages.record import MAX_LISTED, MapLine, Record, Spread
from nosepoint.dashboard.terminal.lines import json_line, plain_line
from nosepoint.dashboard.terminal.screen import draw
from nosepoint.dashboard.web.metrics import exposition
from support.boards import CUT_OFF, OVERLOADED, UNRATED, Stage, parents_of, record, unfinished

AWKWARD = "[red]\x1b[2J\n変"


def screen(stage, size=(80, 24)):
    console = Console(file=io.StringIO(), width=size[0], height=size[1], legacy_windows=False)
    console.print(draw(stage.viewer.scene(), tuple(stage.viewer.history), "site", "", size))
    return console.file.getvalue()


def troubled(buses=33, weakest="2"):
    stage = Stage(parents_of(buses)).draw()
    stage.step(0)
    stage.plant(1, actions={"2": AppliedAction(support_mvar=0.25, shed_fraction=0.5, shed_mw=0.04)})
    stage.estimate("2", 1, margin_lost_per_kw=0.02, margin_lost_per_kvar=0.5)
    trouble = {
        "alarm": "critical",
        "status": "degraded",
        "verdict": "disagree",
        "weakest_bus": weakest,
        "causes": [Cause(bus="1", reason="dead")],
        "dissenters": ["0"],
        "warnings": ["a second run is on this site"],
    }
    stage.say("check", record(1, 3.21, **trouble | OVERLOADED))
    return stage


FINDINGS = (
    "bus 1: agent dead",
    "bus 0: the checker rejects its values",
    "a second run is on this site",
    "line 1-2 carries 280 A, rated 100 A",
    "line 1-2 is overloaded, by 0.4 MW of load; 0.5 MW more until bus 2",
    "9.7 MW until collapse",
    "0.25 MVAr of support at bus 2",
    "40.0 kW shed at bus 2",
    "Shed load at bus 2: +0.2 points per 10 kW",
    "Inject VArs at bus 2: +5 points per 10 kVAr",
)


@pytest.mark.parametrize("buses", [3, 33, 10_000])
def test_the_worst_case_fits_80_by_24(buses):
    text = screen(troubled(buses))
    assert len(text.splitlines()) <= 23
    headline = ("CRITICAL", "margin 3.2%", "weakest bus 2", "−0.8 rule no alarm")
    assert all(part in text.splitlines()[1] for part in headline)
    for part in ("degraded", "disagree", *FINDINGS):
        assert part in text


@pytest.mark.parametrize(
    ("changes", "shown"),
    [
        ({"margin_step": 11, "margin_mw": 0.8}, "at step 11"),
        ({"seconds": 4.34}, "154 messages, 4.3 s"),
        ({"seconds": 0.246}, "154 messages, 246 ms"),
        ({"seconds": 0.246, "seconds_to_collapse": 1200}, "collapse in 1,200 s"),
    ],
)
def test_the_head_is_not_cut_short_at_80_columns(changes, shown):
    stage = Stage(parents_of(69)).draw()
    stage.step(11)
    wide = {"status": "degraded", "verdict": "incomplete", "agents": 69, "reporting": 68}
    stage.say("check", record(12, 7.1, weakest_bus="65", messages=154, **wide | changes))
    head = "\n".join(screen(stage).splitlines()[:5])
    assert shown in head
    assert "…" not in head


def test_an_outage_shows_no_step_and_no_count_of_agents():
    stage = Stage().draw()
    stage.step(12)
    stage.viewer.linked(False)
    text = screen(stage)
    assert "the connection to the broker is lost" in text
    assert "step 0" not in text
    assert "0/0" not in text


def test_a_stale_result_shows_no_unfinished_vsia():
    stage = Stage().draw()
    stage.step(0)
    stale = record(1, status="stale", alarm="unknown", vsia=Spread(min=-1.004915, max=-0.1))
    stage.say("check", stale)
    assert stage.viewer.scene().board.vsia == stale.vsia
    assert "1.0049" not in screen(stage) + plain_line(stale, stage.viewer.scene())


def test_a_tiny_terminal_still_shows_the_alarm():
    assert "CRITICAL" in screen(troubled(), (24, 6))


def test_the_spread_is_that_of_the_running_estimates():
    stage = Stage().draw()
    stage.step(0)
    stage.say("check", unfinished(1))
    stage.estimate("1", 1, status="converging", vsia=-0.35)
    stage.estimate("2", 1, status="converging", vsia=-0.2499)
    stage.wait(0.2)
    text = screen(stage)
    row = next(line for line in text.splitlines() if "next VSIA" in line)
    assert row.split()[3:7] == ["−0.3500000", "−0.2499000", "1e−01", "−0.2500000"]
    assert "○ █ ▅" in text


def test_stale_shows_no_alarm_figure_or_advice():
    stage = troubled()
    stage.now += 5
    text = screen(stage)
    assert "STALE   alarm unknown" in text
    assert not any(part in text for part in ("CRITICAL", "3.2", *FINDINGS))


def test_a_plain_line_has_everything_in_ascii():
    stage = troubled()
    line = plain_line(stage.results[-1], stage.viewer.scene())
    assert line.isascii()
    assert line.split()[:9] == "step 1 load 1.100x critical margin 3.2% weakest 2".split()  # noqa: SIM905
    assert all(part in line for part in ("-0.8 rule no alarm", "degraded, disagree", *FINDINGS))


@pytest.mark.parametrize(
    ("fields", "state", "said"),
    [
        (OVERLOADED, "violated", "280 A"),
        (OVERLOADED | {"alarm": "unknown"}, "violated", "280 A"),
        (OVERLOADED | {"alarm": "warning"}, "warning", "280 A"),
        ({"limit_doubt": "uncertain"}, "unknown", "unknown"),
        ({"limit_alarm": "normal", "alarm": "unknown"}, "unknown", "margin"),
        (UNRATED, "unrated", "2 lines have no rating"),
    ],
)
def test_every_view_shows_the_worse_of_the_two_alarms(fields, state, said):
    stage = Stage().draw()
    stage.step(0, **fields)
    scene = stage.viewer.scene()
    line, metrics = plain_line(stage.results[0], scene), exposition(scene, "site").decode()
    word, banner = ("normal", "stable; loading unknown") if state == "unrated" else (state, state)
    assert line.split()[4] == word
    assert f" {banner.upper()} " in screen(stage).splitlines()[1]
    assert 'nosepoint_state{site="site",state="normal"} 0.0' in metrics
    assert said in line
    assert said in screen(stage)
    assert f'nosepoint_state{{site="site",state="{state}"}} 1.0' in metrics
    assert f'nosepoint_alarm{{alarm="{scene.board.alarm}",site="site"}} 1.0' in metrics
    assert f'{{limit_alarm="{scene.board.limit_alarm}",site="site"}} 1.0' in metrics
    overload = 'nosepoint_violation_value{bus="2",kind="overload",phase="",site="site"} 280.0'
    assert (overload in metrics) == ("nosepoint_thermal_headroom_mw{" in metrics) == ("A" in said)


def test_a_transformer_is_called_one():
    lines = [MapLine(id="trafo 0", from_bus="1", to_bus="2", closed=True)]
    stage = Stage().draw(lines=lines)
    stage.step(0, **OVERLOADED)
    line = plain_line(stage.results[0], stage.viewer.scene())
    assert "transformer 1-2 carries 280 A" in line
    assert "transformer 1-2 is overloaded" in line


def test_a_name_stays_text():
    stage = troubled(weakest=AWKWARD)
    result, scene = stage.results[-1], stage.viewer.scene()
    for text in (screen(stage), plain_line(result, scene)):
        assert "[red] [2J 変" in text
    line = json_line(result)
    assert line.isascii()
    assert Record.model_validate(json.loads(line)) == result
    assert "estimates" not in line


def test_every_view_has_the_band_and_the_blame_on_the_model():
    blame = "impedances are about 10% higher than the model's"
    stage = Stage(parents_of(4)).draw()
    stage.step(0)
    shown = record(1, 25.0, margin_uncertainty_percent=1.5, warnings=[blame], time=1784041200)
    stage.say("check", shown)
    scene = stage.viewer.scene()
    for text in (screen(stage), plain_line(shown, scene)):
        assert all(part in text for part in ("22.0 to 28.0%", blame, "2026-07-14 15:00:00"))
    metrics = exposition(scene, "site").decode()
    assert 'nosepoint_margin_low_percent{site="site"} 22.0' in metrics
    assert f'nosepoint_warning{{site="site",text="{blame}"}} 1.0' in metrics


def test_a_margin_too_vague_to_show_keeps_its_band_in_the_metrics():
    stage = Stage(parents_of(4)).draw()
    stage.step(0)
    stage.say("check", record(1, 200.0, margin_uncertainty_percent=120.0))
    metrics = exposition(stage.viewer.scene(), "site").decode()
    assert 'nosepoint_margin_low_percent{site="site"} -40.0' in metrics
    assert 'nosepoint_margin_high_percent{site="site"} 440.0' in metrics


def test_an_outage_is_not_blamed_on_the_readings():
    scene = Stage().draw().viewer.scene()
    many = [Cause(bus=str(bus), reason="cut_off") for bus in range(MAX_LISTED)]
    for causes, why in (
        (CUT_OFF["causes"], "2 buses are cut off"),
        (many, f"at least {MAX_LISTED} buses are cut off"),
        ((), "the readings leave room for a violation"),
    ):
        assert f"limits unknown: {why}" in plain_line(record(**CUT_OFF | {"causes": causes}), scene)
