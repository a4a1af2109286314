"""Agents on unbalanced circuits, against the central solver and the published tables."""

import cmath
import dataclasses
import json
import random

import pytest

import nosepoint
from nosepoint.agents.agent import Agent
from nosepoint.agents.settings import Protection
from nosepoint.agents.spec import parse_spec, specs
from nosepoint.broker.messages.control import Fault, Ramp, SetConsensus, Switch, Transport
from nosepoint.broker.messages.reading import Reading
from nosepoint.cli.main import main
from nosepoint.grid.errors import InputError
from nosepoint.grid.phases import flow, indices, margin
from nosepoint.grid.phases.controls import settle
from nosepoint.grid.phases.demand import demand
from nosepoint.grid.phases.layout import energised, layout
from nosepoint.simulator.scenario import Scenario
from support.circuit_site import Site, feeder_of
from support.circuits import UNBALANCED, live_voltages, loaded, published, weakest_node
from support.random_circuits import mixed, symmetric

IEEE13 = nosepoint.load("ieee13")


def assert_exact(estimates, circuit, power=None):
    state, nose = flow.solve(circuit, power), margin.find_nose(circuit, power=power)
    vsi, vsia = indices.vsi(state), indices.vsia(state)
    for bus in layout(circuit).parent:
        estimate = estimates[bus]
        assert estimate.status == ("degraded" if vsia is None else "ok"), estimate.causes
        assert estimate.vsi == pytest.approx(vsi, abs=1e-8)
        assert estimate.vsia == pytest.approx(vsia, abs=1e-6)
        assert 1 + estimate.margin.percent / 100 == pytest.approx(nose.multiplier, rel=1e-5)
    return state, nose


def marked(name):
    slow = [pytest.mark.exhaustive] * (int(UNBALANCED[name]["buses"]) > 20)
    return pytest.param(name, marks=slow)


@pytest.mark.parametrize("name", [marked(name) for name in UNBALANCED])
def test_each_published_circuit_from_base_load_to_the_nose(name):
    feeder, nose = loaded(name), float(UNBALANCED[name]["nose_multiplier"])
    site, fed = Site(feeder), layout(feeder.circuit).parent
    for load in (1, (1 + nose) / 2, 0.999 * nose):
        estimates = site.step() if load == 1 else site.at(load)
        vsi = indices.vsi(flow.solve(feeder.circuit.scaled(load)))
        for bus in fed:
            assert {cause.reason for cause in estimates[bus].causes} <= {"nonpositive_term"}
            assert estimates[bus].vsi == pytest.approx(vsi, abs=1e-8)
            assert load * (1 + estimates[bus].margin.percent / 100) == pytest.approx(nose, rel=1e-4)
        if load == 1 and name.endswith("Master-unbal.dss"):
            shown = {(estimates[b].alarm, round(estimates[b].margin.percent, 1)) for b in fed}
            assert shown == {("warning", 15.4)}


@pytest.mark.parametrize(
    "draw",
    [
        *(lambda seed=seed: mixed(seed) for seed in range(6)),
        *(lambda seed=seed: symmetric(seed) for seed in (8, 20)),  # a complex pair passes by
        *(lambda spread=spread: symmetric(1, spread) for spread in (0, 1e-5, 1e-2)),
    ],
)
def test_random_and_nearly_symmetric_circuits(draw):
    circuit = draw()
    estimate = Site(feeder_of(circuit)).step()[circuit.sources[0].bus]
    assert estimate.vsi == pytest.approx(indices.vsi(flow.solve(circuit)), abs=1e-8)
    nose = margin.find_nose(circuit).multiplier
    assert 1 + estimate.margin.percent / 100 == pytest.approx(nose, rel=1e-4)


def test_a_profile_moves_the_phases_of_its_buses(tmp_path, capsys):
    (tmp_path / "day.csv").write_text("time,multiplier\n0,1\n60,2\n")
    assert main(["run", "ieee13", "--virtual", "--json", f"--profile={tmp_path}/day.csv"]) == 0
    records = map(json.loads, capsys.readouterr().out.splitlines())
    margins = [record["margin_percent"]["min"] for record in records]
    assert margins == pytest.approx([201.799, 50.9], abs=0.01)


class Turned(Agent):
    """Its meter's reference is anywhere, and moves from step to step."""

    def receive(self, address, message, now):
        if isinstance(message, Reading) and (phasors := message.phasors):
            turn = cmath.rect(1, random.Random(f"{self.bus} {message.step}").uniform(0, 7))
            turned = {
                key: tuple(((z := complex(*x) * turn).real, z.imag) for x in getattr(phasors, key))
                for key in ("voltages", "load_currents", "branch_currents")
            }
            message = message.model_copy(update={"phasors": dataclasses.replace(phasors, **turned)})
        super().receive(address, message, now)


def test_no_common_reference_is_needed_and_each_phase_is_reported():
    estimates = Site(IEEE13, agent=Turned, wire=True).step()
    state, nose = assert_exact(estimates, IEEE13.circuit)
    phases = {(bus, one.phase): one for bus, own in estimates.items() for one in own.phases}
    assert {k: one.term for k, one in phases.items()} == pytest.approx(
        indices.diagonal_terms(state)
    )
    assert {k: one.voltage_pu for k, one in phases.items()} == pytest.approx(live_voltages(state))
    found = estimates["671"].margin
    assert (found.weakest_bus, found.weakest_phase) == weakest_node(nose)
    limit = flow.solve(IEEE13.circuit.scaled(1 + found.voltage_headroom_percent / 100))
    assert flow.lowest(limit)[1] == pytest.approx(0.9, abs=1e-5)
    load = next(k for k, load in enumerate(IEEE13.circuit.loads) if load.bus == "611")
    lost = -margin.sensitivities(nose).by_mw[load] / 10
    assert estimates["611"].margin_lost_per_kw == pytest.approx(lost, rel=0.02)


@pytest.mark.parametrize("algorithm", ["metropolis", "push-sum"])
def test_every_consensus_averages_the_phases(algorithm):
    feeder = loaded("ieee/4Bus-OYOD-UnBal/4bus-OYOD-UnBal.dss")
    assert_exact(Site(feeder).step(SetConsensus(algorithm=algorithm)), feeder.circuit)


@pytest.mark.parametrize("phase", [1, 2, 3])
def test_a_ramp_on_one_phase_is_exact_on_delta_loads_too(phase):
    site, terms = Site(IEEE13), demand(IEEE13.circuit)
    site.step()
    power = terms.power * (1 + 0.8 * terms.growing(phase=phase))
    assert_exact(site.at(1.8, phase=phase), IEEE13.circuit, power)


def test_one_phase_of_a_line_opens_and_closes():
    site = Site(IEEE13, wire=True)
    site.step()
    broken = energised(IEEE13.circuit.switched(["671684"], phases=[3]))
    estimates = site.step(Switch(open=("Line.671684",), phase=3))
    assert_exact(estimates, broken)
    assert site.plant.state.circuit.open_phases == {"671684": (3,)}
    assert_exact(site.step(Switch(close=("671684",), phase=3)), IEEE13.circuit)
    assert site.plant.state.layout == 0


def test_it_is_exact_at_30_percent_loss():
    site = Site(IEEE13, seed=3)
    assert_exact(site.step(Fault(kind="loss", value=0.3)), IEEE13.circuit)
    assert_exact(site.at(2.9), IEEE13.circuit.scaled(2.9))


def test_agents_read_the_taps_of_acting_regulators():
    site = Site(IEEE13, Scenario(period=0, wait=False, regulators="act"))
    site.step()
    estimates = site.at(1.6)
    assert site.plant.state.circuit.taps
    assert_exact(estimates, settle(IEEE13.circuit.scaled(1.6)).circuit)


@pytest.mark.parametrize(("kind", "reason"), [("crash", "dead"), ("gap", "no_reading")])
@pytest.mark.parametrize("bus", ["671", "675", "634", "632", "vsource.source"])
def test_an_unmetered_bus_is_named_and_its_load_is_still_seen(bus, kind, reason):
    site = Site(IEEE13)
    site.step()
    site.network.run(seconds=2)
    estimates = site.step(Fault(kind=kind, buses=(bus,)), Ramp(to=2.7))
    for estimate in estimates.values():
        assert (estimate.status, estimate.alarm) == ("degraded", "warning")
        assert [(cause.bus, cause.reason) for cause in estimate.causes] == [(bus, reason)]
        assert estimate.margin.percent == pytest.approx(100 * (3.01799 / 2.7 - 1), abs=0.1)


@pytest.mark.parametrize(
    "fault",
    [{"kind": "freeze"}, *({"kind": "bias", "value": -0.2, "quantity": q} for q in "vp")],
    ids=["freeze", "v", "p"],
)
def test_a_bad_meter_is_named_and_left_out(fault):
    site = Site(IEEE13)
    site.step()
    for turn, bus in enumerate(["671", "675", "vsource.source"]):
        estimates = site.step(Fault(buses=(bus,), **fault), Ramp(to=(load := 1.5 + 0.1 * turn)))
        for estimate in estimates.values():
            error = estimate.margin.percent - 100 * (3.01799 / load - 1)
            assert estimate.status == "degraded"
            assert abs(error) < estimate.margin.uncertainty_percent < 3
            assert (bus, "bad_meter") in [(cause.bus, cause.reason) for cause in estimate.causes]
        assert site.step(Transport(command="reset"), Transport(command="pause"))[bus].status == "ok"


def test_noise_raises_no_doubt_and_stays_within_the_stated_uncertainty():
    site = Site(IEEE13)
    site.step(Fault(kind="noise", value=0.002), Ramp(to=2))
    for _ in range(8):
        estimate = site.at(2)["671"]
        assert estimate.status == "ok", estimate.causes
        error = estimate.margin.percent - 100 * (3.01799 / 2 - 1)
        assert 0 < abs(error) < 4 * estimate.margin.uncertainty_percent < 4


def test_protection_restores_the_margin():
    site = Site(IEEE13, Scenario(2.9, period=0, wait=False), protection=Protection())
    assert site.step()["671"].alarm == "critical"
    for _ in range(5):
        site.network.run(seconds=0.2)
        estimate = site.at(2.9)["671"]
    assert site.plant.state.support_mvar > 0
    assert estimate.status == "ok"
    assert 15 <= estimate.margin.percent <= 21


def test_a_spec_holds_only_the_bus_and_survives_json():
    spec = specs(IEEE13)["684"]
    assert parse_spec(spec.model_dump_json().encode(), "spec") == spec
    named = {bus for branch in spec.connections.branches for bus, _ in branch.nodes}
    assert (named, spec.parent, spec.children) == ({"671", "684", "611", "652"}, None, ())
    with pytest.raises(InputError, match="ends at bus 684, which is not a neighbour"):
        parse_spec(spec.model_copy(update={"id": "x"}).model_dump_json().encode(), "spec")


@pytest.mark.parametrize("loss", ["0", "0.3"])
@pytest.mark.parametrize(
    "name",
    [
        "ieee/13Bus/IEEE13Nodeckt.dss",
        "ieee/34Bus/ieee34Mod1.dss",
        "ieee/37Bus/ieee37.dss",
        "ieee/123Bus/IEEE123Master.dss",
    ],
)
@pytest.mark.exhaustive
def test_the_ieee_feeders_run_over_mqtt(name, loss, capsys):
    flags = ["--steps", "2", "--ramp-to", "1.5", "--loss", loss, "--json"]
    assert main(["run", str(published(name)), *flags]) == 0
    records = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert [(record["status"], record["verdict"]) for record in records] == [("ok", "agree")] * 2
    for record in records:
        for percent in (record["margin_percent"]["min"], record["margin_percent"]["max"]):
            nose = record["load_multiplier"] * (1 + percent / 100)
            assert nose == pytest.approx(float(UNBALANCED[name]["nose_multiplier"]), rel=1e-4)
