"""Agents on balanced feeders with loops, against the reference table and the nodal solver."""

import dataclasses
import itertools
import subprocess
import sys

import pytest

import nosepoint
from nosepoint.agents.spec import specs
from nosepoint.broker.messages.control import Fault, Ramp, Switch
from nosepoint.grid.errors import InputError
from nosepoint.grid.model import Bus, Feeder, Generator, Line, Load, Shunt, Source
from support.circuit_site import Site
from support.reference import load_case

IEEE33 = nosepoint.load("ieee33")
# With every tie closed: VSI, and the nose.
LOOPED = {
    "ieee33": (-0.064557995, 6.64138),
    "case16ci": (-0.018411912, 17.85388),
    "case118zh": (-0.065582928, 5.49016),
}


def ties(feeder):
    return tuple(line.id for line in feeder.lines if not line.closed)


def assert_nose(estimates, feeder, statuses=("ok",)):
    nose = 1 + nosepoint.find_nose(feeder, reactive_limits=True).margin_percent / 100
    for estimate in estimates.values():
        assert estimate.status in statuses, estimate.causes
        assert 1 + estimate.margin.percent / 100 == pytest.approx(nose, rel=1e-4)


@pytest.mark.parametrize("name", LOOPED)
def test_the_reference_loops_are_reached_by_switching(name):
    feeder = IEEE33 if name == "ieee33" else load_case(name)
    site, (vsi, nose) = Site(feeder), LOOPED[name]
    site.step()
    for estimate in site.step(Switch(close=ties(feeder))).values():
        assert estimate.status == "ok"
        assert estimate.vsi == pytest.approx(vsi, abs=1e-8)
        assert 1 + estimate.margin.percent / 100 == pytest.approx(nose, rel=1e-5)


@pytest.mark.parametrize("loss", [0, 0.3])
def test_closing_a_tie_and_opening_a_section_leaves_no_step_without_a_margin(loss):
    site, tie = Site(IEEE33, wire=True), ties(IEEE33)[0]
    assert_nose(site.step(Fault(kind="loss", value=loss)), IEEE33)
    assert_nose(site.step(Switch(close=(tie,))), IEEE33.switched(close=[tie]))
    assert_nose(site.step(Switch(open=("7",))), IEEE33.switched(["7"], [tie]))
    assert_nose(site.step(Switch(close=("7",))), IEEE33.switched(close=[tie]))
    assert_nose(site.step(Switch(open=(tie,))), IEEE33)


def ring(max_q_mvar):
    """Two sources, a tap, a switch, charging, a shunt, ZIP loads and a regulating generator."""
    ends = ["ab", "bc", "cd", "de", "eb", "ef", "dg", "gh"]
    lines = [Line(a + b, a, b, 0.02, 0.05, b_pu=0.01) for a, b in ends]
    lines[0] = dataclasses.replace(lines[0], tap=0.98)
    lines[-1] = Line("gh", "g", "h", 0, 0)
    return Feeder(
        "ring",
        10,
        tuple(map(Bus, "abcdefgh")),
        tuple(lines),
        (Source("a", 1.02), Source("f", 1.01, -1.0)),
        (Load("c", 4, 2, 0.2, 0.1, 0.3, 0), Load("d", 3, 1), Load("h", 5, 2)),
        (Generator("g", "d", 2, voltage_pu=1.0, min_q_mvar=-1, max_q_mvar=max_q_mvar),),
        (Shunt("s", "c", 0, 1),),
    )


@pytest.mark.parametrize("max_q_mvar", [1, 15, 60, None])
def test_tied_sources_and_a_regulating_generator(max_q_mvar):
    feeder = ring(max_q_mvar)
    site = Site(feeder)
    assert_nose(site.step(), feeder)
    assert_nose(site.at(2), feeder.scaled(2))


def test_opened_to_a_tree_a_looped_feeder_has_the_radial_index():
    site = Site(feeder := ring(15))
    site.step()
    estimates = site.step(Switch(open=("eb", "de")))
    radial = nosepoint.analyze(feeder.switched(["eb", "de"]))
    assert estimates["c"].vsi == pytest.approx(radial.vsi, abs=1e-8)


@pytest.mark.parametrize("bus", ["1", "8", "21", "30"])
def test_a_dead_agent_on_a_loop_is_stood_in_for(bus):
    feeder = IEEE33.switched(close=ties(IEEE33))
    site = Site(feeder)
    site.step()
    site.network.run(seconds=2)
    for estimate in site.step(Fault(kind="crash", buses=(bus,)), Ramp(to=6)).values():
        assert (estimate.status, estimate.alarm) == ("degraded", "warning")
        assert [(cause.bus, cause.reason) for cause in estimate.causes] == [(bus, "dead")]
        assert estimate.margin.percent == pytest.approx(100 * (6.64138 / 6 - 1), abs=0.1)
    site.step(Fault(kind="revive"))
    assert_nose(site.at(5), feeder.scaled(5))


def test_too_wide_a_front_is_refused():
    names = [str(k) for k in range(131)]
    lines = [Line(b, a, b, 0.01, 0.01) for a, b in itertools.pairwise(names)]
    spokes = [Line(f"to {a}", a, names[-1], 0.01, 0.01) for a in names[:-2]]
    feeder = Feeder("wheel", 1, tuple(map(Bus, names)), (*spokes, *lines), (Source("0"),))
    with pytest.raises(InputError, match="tied to 130 conductors before it, and the limit is 128"):
        specs(feeder)


def test_the_agent_of_a_balanced_radial_feeder_loads_no_numpy():
    code = """
import sys
import nosepoint.cli.agent
from nosepoint.agents.agent import Agent, Address, Reading, Settings
from nosepoint.agents.spec import BusSpec
agent = Agent(BusSpec(id="b", parent="a", base_mva=1), Settings(), "boot")
agent.receive(Address("reading", "b"), Reading(run="r", step=0, v=1, p=0, q=0, l=0), 0.0)
assert agent.poll(0.0) and "numpy" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)
