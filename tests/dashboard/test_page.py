"""The page in real Chromium."""

import csv
import itertools
import json
import re
import shutil

import pytest
from playwright.sync_api import expect

from nosepoint.agents.consensus import ALGORITHMS
from nosepoint.broker.messages.record import MapLine
from nosepoint.cli.main import main
from nosepoint.dashboard.recording.recorder import recording
from support.boards import SHAPES, Stage, parents_of
from support.brokers import Embedded
from support.browser import find, page_address, press, replayed, says
from support.waiting import until

MARKUP = "<img src=x onerror=alert(1)>"


def test_a_ramp_a_dead_agent_and_a_broker_restart(page, spawn, site):
    with Embedded() as broker:
        where = ("--broker", broker.url, "--site", site)
        page.goto(page_address(spawn("run", "ieee33", *where, "--heartbeat", 2, "--web", 0)))
        says(page, alarm="stable; loading unknown", margin="262.2%", weakest="18", verdict="agree")
        expect(page.locator("#advice")).to_contain_text("Shed load at bus 18")

        page.get_by_label("Ramp to").fill("3.5")
        page.get_by_label("In steps").fill("2")
        press(page, "Start ramp", "Ramp: accepted")
        says(page, alarm="critical", margin="3.5%")

        find(page, "10")
        press(page, "Kill agent", "Kill agent 10: accepted")
        says(page, status="degraded", bus_status="dead")
        expect(page.locator("#notices")).to_contain_text("bus 10")
        expect(page.locator("#marks")).to_contain_text("1 dead")
        press(page, "Revive agent", "Revive agent 10: accepted")
        says(page, status="ok")

        broker.kill()
        says(page, link="Stale", alarm="unknown", margin="–")
        expect(page.get_by_role("alert")).to_contain_text("Nothing below is current")
        broker.start()
        says(page, link="● Live", alarm="critical", verdict="agree")


def test_every_other_control_is_acknowledged_and_acts(page, spawn, monkeypatch):
    monkeypatch.setenv("NOSEPOINT_WEB_TOKEN", "a-token-for-tests")
    page.goto(page_address(spawn("run", "ieee33", "--virtual", "--web", 0)))
    says(page, weakest="18")
    press(page, "Pause", "not accepted. the token is missing or wrong")
    until(lambda: page.wait_for_timeout(10) or page.errors)
    assert "401" in page.errors.pop()
    page.get_by_label("Token").fill("a-token-for-tests")
    press(page, "Pause", "Pause: accepted")
    press(page, "Resume", "Resume: accepted")

    find(page, "33")
    page.get_by_label("Ramp this bus").check()
    page.get_by_label("Ramp to").fill("11")
    page.get_by_label("In steps").fill("1")
    press(page, "Start ramp", "Ramp: accepted")
    says(page, load="4.31 MW", weakest="33")  # 3.715 MW, and ten more times 60 kW
    press(page, "Reset", "Reset: accepted")
    says(page, weakest="18")

    page.get_by_label("Message loss").fill("5")
    press(page, "Set loss", "Loss: accepted")
    page.get_by_label("Meter noise").fill("0.1")
    press(page, "Set noise", "Noise: accepted")
    says(page, loss_now="now 5%", noise_now="now 0.1%")
    assert page.locator("#consensus-value option").all_inner_texts() == list(ALGORITHMS)
    page.locator("#consensus-value").select_option("metropolis")
    press(page, "Set consensus", "Consensus: accepted")
    says(page, consensus_now="now metropolis", convergence_kind=re.compile("Reports of step"))
    page.reload()
    expect(page.locator("#consensus-value")).to_have_value("metropolis")


def test_phases_are_shown_steered_and_recorded(page, spawn, tmp_path):
    path = tmp_path / "run.jsonl"
    address = page_address(spawn("run", "ieee13", "--virtual", "--web", 0, "--record", path))
    page.goto(address)
    says(page, margin="201.8%", voltage="lowest voltage 0.961 pu, at 611.3")
    expect(page.locator("#unbalance")).to_contain_text("%")
    find(page, "684")
    expect(page.locator("#bus-readings dt").filter(has_text="Phase")).to_have_text(
        ["Phase 1, its φ′", "Phase 3, its φ′"]
    )
    page.locator("#ramp-phases").select_option("2")
    page.get_by_label("In steps").fill("1")
    press(page, "Start ramp", "Ramp: accepted")
    says(page, weakest_phase="phase 2")
    metrics = page.request.get(address.rstrip("/") + "/metrics").text()
    assert 'nosepoint_weakest_phase{phase="2"' in metrics
    assert "nosepoint_max_unbalance_percent{" in metrics
    shutil.copy(path, tmp_path / "copy.jsonl")
    assert main(["replay", str(tmp_path / "copy.jsonl"), "--csv", str(tmp_path / "out.csv")]) == 0
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text("utf-8-sig").splitlines()))
    assert (rows[0]["min_voltage_phase"], rows[-1]["weakest_phase"]) == ("3", "2")


@pytest.fixture
def switching(tmp_path):
    """Four buses in a row and a tie. Step 1 cuts two off; step 2 feeds them the other way round."""
    a, b, c, d = "source", MARKUP, "constructor", "__proto__"
    layouts = [
        ({a: None, b: a, c: b, d: c}, {3}),
        ({a: None, b: a, c: None, d: None}, {1, 3}),
        ({a: None, b: a, c: d, d: a}, {1}),
    ]
    stage = Stage(layouts[0][0])
    with recording(tmp_path / "run.jsonl", MARKUP, stage.viewer):
        for step, (stage.parents, opened) in enumerate(layouts):
            lines = [
                MapLine(id=str(index), from_bus=one, to_bus=other, closed=index not in opened)
                for index, (one, other) in enumerate(itertools.pairwise([a, b, c, d, a]))
            ]
            stage.draw(lines=lines, sources=[a])
            stage.step(step, margin=50 - step, weakest_bus=b)
            stage.wait(1)
    return tmp_path / "run.jsonl"


def test_a_replay_seeks_follows_switching_and_keeps_names_as_text(page, spawn, switching):
    replayed(page, spawn, switching, "--step", 0)
    says(page, weakest=MARKUP, site=MARKUP, margin="50.0%")
    assert page.locator("img").count() == 1
    expect(page.locator("#controls")).to_be_hidden()
    find(page, "constructor")
    says(page, bus_neighbours=f"Fed by{MARKUP}Feeds__proto__", bus_status="ok")
    page.get_by_label("Next step").click()
    says(page, margin="49.0%", bus_status="cut off")
    expect(page.locator("#marks")).to_contain_text("2 cut off")
    page.get_by_label("Position in seconds").press("End")
    says(page, margin="48.0%", bus_neighbours=f"Fed by__proto__Open to{MARKUP}")
    with page.expect_download() as download:
        page.get_by_text("Export CSV").click()
    assert download.value.path().read_text().count("\n") == 4


def test_keyboard_mouse_themes_phone_and_a_lost_server(page, spawn, switching):
    server = replayed(page, spawn, switching, "--step", 0)
    diagram = page.locator("#diagram")
    diagram.press("ArrowRight")
    says(page, bus_name="Bus constructor")
    box = diagram.bounding_box()
    diagram.click(position={"x": box["width"] / 2 - 126, "y": box["height"] / 2})
    says(page, bus_name="Bus source")

    pictures = []
    for act in (
        lambda: page.get_by_label("Colour by").select_option("agreement"),
        lambda: page.get_by_label("Colour by").select_option("voltage"),
        lambda: page.get_by_role("button", name="Dark theme").press("Enter"),
        lambda: diagram.press("+"),
    ):
        act()
        until(lambda: diagram.evaluate("canvas => canvas.toDataURL()") not in pictures)
        pictures.append(diagram.evaluate("canvas => canvas.toDataURL()"))
    expect(page.locator("html")).to_have_attribute("data-theme", "dark")
    page.set_viewport_size({"width": 360, "height": 700})
    until(lambda: page.evaluate("document.documentElement.scrollWidth") == 360)

    port = page.url.rstrip("/").rpartition(":")[2]
    server.kill()
    says(page, link="Stale", alarm="unknown", margin="–")
    spawn("replay", switching, "--web", port, "--paused", "--step", 2)
    says(page, link="Replay", margin="48.0%")
    page.errors[:] = [error for error in page.errors if "net::ERR_" not in error]


def test_read_only_removes_the_controls(page, spawn, embedded, site):
    where = ("--broker", embedded.url, "--site", site)
    page.goto(page_address(spawn("dashboard", *where, "--web", 0, "--read-only")))
    expect(page.get_by_role("alert")).to_contain_text("waiting for the checker")
    expect(page.get_by_role("button", name="Start ramp")).to_have_count(0)
    expect(page.locator(".steers:has(#bus-kill)")).to_have_attribute("hidden", "")


OVERLAPS = """async (maps) => {
  const { layOut } = await import("./js/diagram/layout.js");
  return JSON.parse(maps).flatMap((map) => [[1000, 500], [340, 500]].map((screen) => {
    const feeder = { lines: [], parents: new Map(map), cutOff: new Set() };
    const { nodes } = layOut(feeder, ...screen);
    const taken = new Map([...nodes.values()].map((node) => [`${node.x},${node.y}`, node]));
    let overlaps = map.length - taken.size;
    for (const node of nodes.size > 1000 ? [] : nodes.values()) {
      if (!node.parent || node.bulge) continue;
      // No line may run through a bus that is not one of its ends.
      const at = { x: node.parent.x, y: node.parent.y };
      for (const axis of node.turns === "y" ? "yx" : "xy") {
        while (at[axis] !== node[axis]) {
          at[axis] += Math.sign(node[axis] - at[axis]);
          overlaps += (taken.get(`${at.x},${at.y}`) ?? node) !== node;
        }
      }
    }
    return overlaps;
  }));
}"""


def test_ten_thousand_buses_in_a_chain_and_layouts_without_overlaps(page, spawn, tmp_path):
    stage = Stage(parents_of(10_000))
    with recording(tmp_path / "run.jsonl", "chain", stage.viewer):
        stage.draw().step()
    replayed(page, spawn, tmp_path / "run.jsonl", "--step", 0)
    find(page, "9999")
    says(page, bus_neighbours="Fed by9998", bus_status="ok")

    cases = itertools.product((2, 10, 33, 141, 600, 10_000), SHAPES)
    maps = [parents_of(buses, shape, seed=buses) for buses, shape in cases]
    maps.append(parents_of(90, "rural") | {"30": None, "60": None})
    overlaps = page.evaluate(OVERLAPS, json.dumps([list(each.items()) for each in maps]))
    assert overlaps == [0] * 2 * len(maps)
