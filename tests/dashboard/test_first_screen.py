"""What an operator sees first, in real Chromium: alarms, headrooms and convergence."""

import re

import pytest
from playwright.sync_api import expect

from nosepoint.broker.messages.estimate import Margin
from nosepoint.broker.messages.record import Spread
from nosepoint.dashboard.recording.recorder import recording
from support.boards import OVERLOADED, UNRATED, Stage, record, unfinished
from support.browser import find, pixels, replayed, says
from support.reference import case_argument
from support.waiting import until

CUT_TEXT = """() => [...document.querySelectorAll("#glance *")]
  .filter((node) => node.clientWidth && node.scrollWidth > node.clientWidth + 1)
  .map((node) => node.textContent)"""
HALOS = """(canvas) => canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height)
  .data.filter((value, index) => index % 4 === 3 && value).length"""


def test_a_step_is_rerun_replayed_and_compared_on_the_first_screen(page, spawn, tmp_path):
    path, flags = tmp_path / "run.jsonl", ["--virtual", "--ramp-to", "3", "--steps", "2"]
    assert spawn("run", case_argument("case12da"), *flags, "--record", path).wait() == 0
    page.set_viewport_size({"width": 1400, "height": 800})
    replayed(page, spawn, path, "--step", 1)
    says(page, convergence_kind="Rerun of step 1", convergence_at="round 11")
    says(page, convergence_results="tree agreed in 11 rounds, 22 messages")
    for part in ("#convergence", "#diagram"):
        expect(page.locator(part)).to_be_in_viewport(ratio=1)
    halos, slider = page.locator("#halos"), page.get_by_label("Round")
    assert halos.evaluate(HALOS) == 0

    page.get_by_role("button", name="Replay slowly").click()
    says(page, convergence_at=re.compile(r"round [1-9]$"), convergence_hold="Follow")
    areas = []
    for index in ("1", "8", "11"):
        slider.fill(index)
        says(page, halo_note=re.compile(f"rerun of step 1, round {index}$"))
        areas.append(halos.evaluate(HALOS))
    assert areas[0] > areas[1] > areas[2] == 0

    page.get_by_role("button", name="Compare").click()
    names = ("tree", "metropolis", "push-sum")
    results = [re.compile(f"{name} agreed in") for name in names]
    expect(page.locator("#convergence-results li")).to_have_text(results)
    page.get_by_role("button", name="metropolis").click()
    page.get_by_label("Previous step").click()
    says(page, step="step 0", convergence_kind="Rerun of step 1")
    slider.press("End")
    says(page, convergence_farthest=re.compile("e−7"))
    page.get_by_role("button", name="Follow").click()
    says(page, convergence_kind="Rerun of step 0")


def test_estimates_that_all_but_agree_stay_on_the_live_chart(page, spawn, tmp_path):
    stage, vsia = Stage(), -0.05511014
    with recording(tmp_path / "run.jsonl", "site", stage.viewer):
        stage.draw().wait(0.6)
        for index, bus in enumerate(stage.parents):
            stage.estimate(bus, vsia=vsia + 4e-8 * (index - 1))
        stage.say("check", record(vsia=Spread(min=vsia, max=vsia, reference=vsia)))
        stage.wait(0.6)
    replayed(page, spawn, tmp_path / "run.jsonl", "--step", 0)
    page.get_by_role("button", name="live", exact=True).click()
    says(page, convergence_kind="Reports of step 0")
    until(lambda: pixels(page, "#convergence-chart canvas", "accent") > 5)


@pytest.fixture
def troubles(tmp_path):
    """Unrated lines, an overload, its end, and then a step that is still converging."""
    stage, wide = Stage(), {"weakest_bus": "a_substation_with_a_long_name", "margin": 1234.5}
    wide |= {"margin_uncertainty_percent": 12.5, "min_voltage_bus": wide["weakest_bus"]}
    with recording(tmp_path / "run.jsonl", "site", stage.viewer):
        stage.draw()
        for step, fields in enumerate([UNRATED, OVERLOADED | wide, {"limit_alarm": "normal"}]):
            stage.step(step, time=1784030400 + 60 * step, min_voltage_pu=0.95, **fields)
            stage.wait(0.2)
        stage.plant(3)
        stage.wait(1.1)
        old = Margin(step=2, status="ok", outcome="found", percent=50)
        stage.estimate("1", 3, status="converging", voltage_pu=0.5, margin=old)
        stage.say("check", unfinished(3))
        stage.wait(0.2)
    return tmp_path / "run.jsonl"


def test_limits_headrooms_the_alarm_list_and_one_step_in_the_bus_panel(page, spawn, troubles):
    replayed(page, spawn, troubles, "--step", 0)
    says(page, alarm="stable; loading unknown", alarm_sign="–", limits="loading unknown")
    expect(page.locator("#alarm-tile")).to_have_attribute("data-state", "unrated")
    assert page.evaluate(CUT_TEXT) == []
    says(page, thermal_room="unknown: 2 lines have no rating")

    page.get_by_label("Next step").click()
    says(page, alarm="violated", stability="normal", limits="1 violation")
    says(page, thermal_room="line 1-2 is overloaded, by 0.4 MW of load")
    says(page, voltage_room="0.5 MW more until bus 2 is at 0.9 pu")
    expect(page.locator("#headrooms li", has_text="binds first")).to_contain_text("Thermal")
    expect(page.locator("#violations")).to_contain_text("line 1-2 carries 280 A, rated 100 A")
    says(page, alarms=re.compile("overload .*2026.*, in force"))
    for width in (1400, 1100, 390):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate(CUT_TEXT) == []
    until(lambda: page.evaluate("document.documentElement.scrollWidth") == 390)

    page.get_by_label("Position in seconds").press("End")
    says(page, step=re.compile("step 3 converging"))
    page.reload()
    says(page, alarm="normal", limits="all met", status="ok")
    says(page, alarms=re.compile("overload .*, cleared .*2026.*280 A"))
    find(page, "1")
    expect(page.locator("#bus-readings")).to_contain_text("0.8845 pu")
