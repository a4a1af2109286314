"""The voltage headroom goes to each bus's own limit: agents, zones and ``analyze`` agree."""

from dataclasses import replace

import pandapower
import pytest

import nosepoint
from nosepoint.cli.main import main
from nosepoint.grid import zones
from support.virtual import World

# Bus 4 has the lowest voltage, but not the highest limit. The source is held at both of its limits.
LIMITS = (1.0, 0.93, 0.96, 0.92, 0.85, 0.9)


def village(looped, load, held=None):
    net = pandapower.create_empty_network(sn_mva=10)
    for low in LIMITS:
        pandapower.create_bus(net, 20, min_vm_pu=low, max_vm_pu=1.0 if low == 1 else 1.1)
    pandapower.create_ext_grid(net, 0)
    for one, other in [(0, 1), (1, 2), (1, 3), (3, 4), (0, 5), *[(2, 3)] * looped]:
        pandapower.create_line_from_parameters(net, one, other, 5, 0.3, 0.3, 0, 5)
    for bus, mw in ((2, 0.5), (3, 1), (4, 2), (5, 1)):
        pandapower.create_load(net, bus, load * mw, 0.4 * load * mw)
    if held:
        net.bus.loc[5, "min_vm_pu"] = 1.0
        pandapower.create_gen(net, 5, 0, vm_pu=1.0, min_q_mvar=-held, max_q_mvar=held)
    return net


def everyone(feeder):
    worlds = World(feeder), World(feeder, zones=zones.divide(feeder, 3))
    records = [world.steps() for world in worlds]
    assert {(record.status, record.verdict) for record in records} == {("ok", "agree")}
    return [*records, nosepoint.analyze(feeder, reactive_limits=True)]


@pytest.mark.parametrize("looped", [False, True])
@pytest.mark.parametrize(
    ("load", "held", "bus"), [(1, None, 2), (3, None, 2), (1, 50, 2), (1, 1.8, 5)]
)
def test_at_the_headroom_pandapower_has_the_named_bus_at_its_limit(looped, load, held, bus):
    net = village(looped, load, held)
    for found in everyone(nosepoint.load(net)):
        assert (found.voltage_headroom_bus, found.binding_limit) == (str(bus), "voltage")
        assert (found.voltage_headroom_percent > 10) if load == 1 else found.violations
        net.load.scaling = 1 + found.voltage_headroom_percent / 100
        pandapower.runpp(net, tolerance_mva=1e-10, enforce_q_lims=True, numba=False)
        above = net.res_bus.vm_pu - net.bus.min_vm_pu
        assert above[bus] == pytest.approx(0, abs=1e-5)
        assert above.drop(bus).min() > -1e-9
    assert found.voltage_limit_pu == net.bus.min_vm_pu[bus]


def test_each_phase_of_a_circuit_has_its_buss_limit():
    feeder = nosepoint.load("ieee13")
    buses = (replace(x, min_voltage_pu=0.99) if x.id == "633" else x for x in feeder.buses)
    feeder = replace(feeder, buses=tuple(buses))
    for found in everyone(feeder):
        flow = nosepoint.power_flow(feeder.scaled(1 + found.voltage_headroom_percent / 100))
        voltages = flow.phase_voltages[found.voltage_headroom_bus]
        assert found.voltage_headroom_bus == "633"
        assert voltages[found.voltage_headroom_phase] == pytest.approx(0.99, abs=1e-5)
        assert flow.min_voltage_pu > 0.9


@pytest.mark.parametrize("command", [("analyze",), ("run", "--virtual", "--steps", "1")])
@pytest.mark.parametrize(
    ("limit", "flags", "words"),
    [
        (0.98, (), "bus 3 is under 0.98 pu, by "),
        (0.94, (), "until bus 3 is at 0.94 pu"),
        (0.98, ("--min-voltage", "0.9"), "until bus 3 is at 0.9 pu"),
        (1.01, (), "and less load would not clear that"),
    ],
)
def test_the_sentence_names_the_bus_and_its_limit(command, limit, flags, words, tmp_path, capsys):
    (path := tmp_path / "feeder.csv").write_text(
        "From,To,R (ohm),X (ohm),P (kW),Q (kVAr),Vmin\n"
        f"1,2,1.2,0.9,800,400,0.92\n2,3,2.1,1.5,600,300,{limit}\n"
    )
    main([command[0], str(path), "--base-kv", "11", *command[1:], *flags])
    assert words in "".join(capsys.readouterr())


def test_a_profile_goes_to_the_same_limits(tmp_path):
    feeder = nosepoint.load(village(False, 1))
    (path := tmp_path / "day.csv").write_text("time,multiplier\n0,1\n60,2\n")
    profile = nosepoint.load_profile(path, feeder)
    for options in ({}, {"min_voltage_pu": 0.9}):
        day = nosepoint.analyze_profile(feeder, profile, **options)
        alone = nosepoint.analyze(feeder.scaled(2), **options)
        assert day.rows[1].voltage_headroom_percent == pytest.approx(alone.voltage_headroom_percent)
        assert day.own_voltage_limits == (not options)
