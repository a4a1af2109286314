"""Real feeders on the page: coordinates, phases, ties, meters, limits and the voltage profile."""

import itertools
import json
import math
import random
from dataclasses import replace

import pytest
from playwright.sync_api import expect

import nosepoint
from support.boards import parents_of
from support.browser import find, pixels, replayed, says
from support.circuits import loaded
from support.solved_site import recorded
from support.waiting import until

PROFILE = """async () => {
  const { Model } = await import("./js/model.js");
  const { profile } = await import("./js/charts/profile.js");
  const model = new Model(() => {});
  model.take(await (await fetch("api/frame?changes=1")).json());
  const points = profile(model.feeder, model.agents);
  return JSON.stringify(points.map((point) => ({ ...point, from: point.from?.bus })));
}"""
PLACED = """async (text) => {
  const { layOut } = await import("./js/diagram/layout.js");
  return JSON.parse(text).map(([parents, places]) => {
    const feeder = { lines: [], parents: new Map(parents), cutOff: new Set(), places };
    const { nodes, toScale } = layOut(feeder, 800, 500);
    return toScale && Object.fromEntries([...nodes].map(([bus, { x, y }]) => [bus, [x, y]]));
  });
}"""


def shown(page, spawn, tmp_path, feeder, **how):
    result = recorded(tmp_path / "run.jsonl", feeder, **how)
    replayed(page, spawn, tmp_path / "run.jsonl", "--step", 0)
    says(page, bus_name=f"Bus {result.weakest_bus}")
    return result


def picture(page):
    return page.locator("#diagram").evaluate("canvas => canvas.toDataURL()")


def keyed(page, *texts):
    for text in texts:
        expect(page.locator("#marks").get_by_text(text, exact=True)).to_be_visible()


def test_a_circuit_lies_at_its_coordinates_with_its_phases_and_profile(page, spawn, tmp_path):
    result = shown(page, spawn, tmp_path, nosepoint.load("ieee13"))
    find(page, "671")
    for key, bus in (
        ("Left", "684"),
        ("Down", "652"),
        ("Right", "680"),
        ("Up", "671"),
        ("Up", "670"),
    ):
        page.locator("#diagram").press(f"Arrow{key}")
        says(page, bus_name=f"Bus {bus}")
    keyed(page, "1 overloaded", "thin: one phase", "all buses metered")

    assert pixels(page, "#diagram", "normal") == 0
    page.get_by_label("Colour by").select_option("phase")
    keyed(page, "phase 1", "phase 3", "two phases", "three phases")
    assert pixels(page, "#diagram", "normal") > 20  # bus 611, on phase 3
    page.get_by_label("Colour by").select_option("loading")
    keyed(page, "no rating")

    points = {(one["bus"], one["phase"]): one for one in json.loads(page.evaluate(PROFILE))}
    voltages = {(one.bus, one.phase): one.voltage_pu for one in result.per_phase}
    assert {key: one["voltage"] for key, one in points.items()} == pytest.approx(voltages, abs=1e-5)
    assert points["652", 1]["distance"] == pytest.approx(
        (2000 + 2000 + 300 + 800) * 0.3048e-3, 1e-5
    )
    assert points["652", 1]["from"] == "684"
    says(page, profile_note="pu, by km from the source", profile_key="— phase 1— phase 2— phase 3")
    expect(page.locator("#profile-chart .u-legend")).to_have_count(0)
    for colour in ("accent", "second", "normal"):
        assert pixels(page, "#profile-chart canvas", colour) > 200

    before = picture(page)
    page.get_by_role("button", name="Schematic").click()
    assert picture(page) != before
    page.get_by_role("button", name="Map", exact=True).click()
    assert picture(page) == before


def test_ties_meters_and_more_violations_than_the_record_lists(page, spawn, tmp_path):
    feeder = nosepoint.load("ieee33").scaled(2.4)
    feeder = replace(feeder, lines=tuple(replace(line, rating_mva=3) for line in feeder.lines))
    result = shown(page, spawn, tmp_path, feeder, open=["7"], close=["33"], meters=("6", "18"))
    over = sum(one.kind == "overload" for one in result.violations)
    assert 0 < over < result.violations_total > 20
    under = result.violations_total - over
    keyed(
        page, f"{over} overloaded", f"{under} out of limits", "3 metered", "closed tie", "open tie"
    )
    assert pixels(page, "#diagram", "critical") > 1000
    expect(page.get_by_role("button", name="Schematic")).to_be_hidden()
    says(page, profile_note="pu, by Ω of line from the source")

    # The source is the profile's highest point, at no distance.
    plot = page.locator("#profile-chart .u-over")
    plot.click(position={"x": 1, "y": 0.06 / 1.12 * plot.bounding_box()["height"]})
    says(page, bus_name="Bus 1")


def test_a_buss_own_limit_is_on_the_tile_and_the_profile(page, spawn, tmp_path):
    feeder = nosepoint.load("ieee33")
    buses = (replace(x, min_voltage_pu=0.945) if x.id == "6" else x for x in feeder.buses)
    shown(page, spawn, tmp_path, replace(feeder, buses=tuple(buses)))
    expect(page.locator("#voltage-room")).to_contain_text("more until bus 6 is at 0.945 pu")
    says(page, profile_note="pu, by Ω of line from the source; a dash is a bus's own limit")


def test_a_loop_within_its_limits_and_buses_with_no_place_or_a_false_one(page, spawn, tmp_path):
    shown(page, spawn, tmp_path, nosepoint.load("ieee33"), close=["36"])
    keyed(page, "closed tie")
    assert pixels(page, "#diagram", "critical") == 0

    dice, cases = random.Random(1), []
    for shape, share in (("rural", 0.6), ("bush", 0.4), ("chain", 0.5), ("rural", 0.1)):
        parents, at = parents_of(120, shape), {None: (5e5, 4e6)}
        for bus, parent in parents.items():
            step = dice.choice((0, 50, 50))
            at[bus] = [each + dice.uniform(-step, step) for each in at[parent]]
        places = {bus: at[bus] for bus in parents if bus != "0" and dice.random() < share}
        cases.append((list(parents.items()), places | {"7": (0, 0)}))
    degrees = (
        [("a", None), ("b", "a"), ("c", "b")],
        {"a": (9, 60), "b": (9.02, 60), "c": (9.02, 60.01)},
    )
    *drawn, too_few, north = page.evaluate(PLACED, json.dumps([*cases, degrees]))
    assert too_few is False
    assert [*north["a"], *north["b"], *north["c"]] == pytest.approx([0, 1, 1, 1, 1, 0])
    for (parents, _), at in zip(cases, drawn, strict=False):
        assert min(itertools.starmap(math.dist, itertools.combinations(at.values(), 2))) > 0
        assert max(math.dist(at[bus], at[parent]) for bus, parent in parents[1:]) < 5


@pytest.mark.exhaustive
def test_the_8500_node_circuit_pans_zooms_and_finds_a_bus(page, spawn, tmp_path):
    result = shown(page, spawn, tmp_path, loaded("ieee/8500-Node/Master-unbal.dss"))
    keyed(page, f"{len({one.bus for one in result.violations if one.line})} overloaded")
    # A service transformer's conductors 1 and 2 are both on the source's phase.
    phases = {
        (one["bus"], one["conductor"]): one["phase"] for one in json.loads(page.evaluate(PROFILE))
    }
    theirs = {(one.bus, one.phase): one.source_phase for one in result.per_phase}
    assert all(theirs[node] in (None, phase) for node, phase in phases.items())
    assert len(phases) == len(theirs)

    diagram = page.locator("#diagram")
    for name in ("sx2748781a", "l3104830"):
        find(page, name)
    diagram.press("ArrowUp")
    expect(page.locator("#bus-name")).not_to_have_text("Bus l3104830")
    diagram.scroll_into_view_if_needed()
    box = diagram.bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 150, y + 60, steps=5)
    page.mouse.up()
    before = picture(page)
    page.mouse.wheel(0, -200)
    until(lambda: picture(page) != before)
    page.mouse.click(x + 150, y + 60)  # the bus that was in the middle has followed the pointer
    says(page, bus_name="Bus l3104830")
