"""Loadings, violations and the thermal headroom, against pandapower's and OpenDSS's own."""

import json
import math
import random
from dataclasses import replace

import pandapower as pp
import pytest

import nosepoint
from nosepoint.cli.main import main
from nosepoint.grid.decoupled import decoupled
from nosepoint.grid.headroom import Headroom, sentence
from nosepoint.grid.model import Generator
from support.circuits import IEEE13, opendss, published
from support.reading import noted, written

CIRCUIT = """
new circuit.c basekv=12.47
new linecode.plain r1=.3 x1=.6 r0=.7 x0=1.8 units=km
new linecode.rated r1=.3 x1=.6 r0=.7 x0=1.8 units=km normamps=400
new line.main bus1=sourcebus bus2=a linecode=rated length=2 units=km
new line.back bus1=b bus2=a linecode=plain length=1 units=km normamps=90
new line.spur bus1=a.2 bus2=c.2 phases=1 r1=.5 x1=.5 length=1
new reactor.coil bus1=a bus2=e r=.1 x=1
new transformer.step buses=[b d] conns=[delta wye] kvs=[12.47 .48] kvas=[500 500] xhl=4
new load.b bus1=b.3 phases=1 kv=7.2 kw=300 kvar=100
new load.c bus1=c.2 phases=1 kv=7.2 kw=200 kvar=50
new load.d bus1=d kv=.48 kw=250 kvar=60
new regcontrol.tap transformer=step winding=2 vreg=122 band=1 ptratio=2.31
set voltagebases=[12.47 .48]
calcvoltagebases
"""


def small_net(seed, meshed=False):
    """With a tap, rated voltages unlike the buses', derating, twins and a rated switch."""
    pick, net = random.Random(seed), pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 110), vm_pu=1.02)
    pp.create_buses(net, 7, 20)
    pp.create_transformer_from_parameters(
        net, 0, 1, 12, 115, 21, 0.4, 10, 0, 0, 150, tap_side="hv", tap_neutral=0,
        tap_pos=pick.randint(-3, 3), tap_step_percent=1.5, tap_changer_type="Ratio", df=0.9,
    )  # fmt: skip
    pp.create_switch(net, 1, 2, "b", in_ka=5)
    for ends in [(2, 3), (4, 3), (4, 3), (4, 5), (2, 6), (6, 7), *[(7, 5)] * meshed]:
        pp.create_line_from_parameters(
            net, *ends, pick.uniform(1, 5), 0.2, 0.12, 280, pick.uniform(0.12, 0.3),
            df=pick.choice((1, 0.8)), parallel=pick.choice((1, 2)),
        )  # fmt: skip
    for bus in range(3, 8):
        pp.create_load(net, bus, pick.uniform(0.3, 2), pick.uniform(0, 0.5))
    pp.create_sgen(net, 5, pick.uniform(0, 1), type="wye")
    return net


def pandapowers(net, multiplier=1.0, solve=pp.runpp, suffix=""):
    net.load["scaling"] = multiplier
    solve(net, numba=False, tolerance_mva=1e-10)
    lines, transformers = (net[f"res_{x}{suffix}"].loading_percent for x in ("line", "trafo"))
    found = {str(k): percent for k, percent in lines.items()}
    return found | {f"trafo {k}": percent for k, percent in transformers.items()}


def loadings(result):
    return {line.line: line.loading_percent for line in result.per_line}


@pytest.mark.parametrize("meshed", [False, True])
@pytest.mark.parametrize("seed", [0, 3])
def test_pandapower_is_at_100_percent_where_we_say(seed, meshed):
    net = small_net(seed, meshed)
    net.load[["p_mw", "q_mvar"]] *= 1 + seed / 2  # the later ones are overloaded
    result, theirs = nosepoint.analyze(nosepoint.load(net)), pandapowers(net)
    theirs["switch 0"] = 100 * net.res_trafo.i_lv_ka[0] / 5
    assert loadings(result) == pytest.approx(theirs, rel=1e-6)
    over = {one.line for one in result.violations if one.kind == "overload"}
    assert over == {line for line, percent in theirs.items() if percent > 100}
    assert (result.thermal_headroom_percent < 0) == bool(over)

    at_limit = pandapowers(net, 1 + result.thermal_headroom_mw / result.load_mw)
    assert max(at_limit.values()) == pytest.approx(100, abs=1e-4)
    assert max(at_limit, key=at_limit.get) == result.thermal_headroom_line
    pandapowers(net, 1 + result.voltage_headroom_mw / result.load_mw)
    assert net.res_bus.vm_pu[int(result.voltage_headroom_bus)] == pytest.approx(0.9, abs=1e-6)


def test_three_windings_and_three_phases_load_as_in_pandapower():
    net = small_net(1)
    far = [pp.create_bus(net, kv) for kv in (20, 10)]
    pp.create_transformer3w(net, 0, *far, "63/25/38 MVA 110/20/10 kV", tap_pos=4)
    for mv_mw, lv_mw in ((20, 1), (20, 35)):
        net.load = net.load[~net.load.bus.isin(far)]
        pp.create_loads(net, far, [mv_mw, lv_mw])
        pandapowers(net)
        ours = loadings(nosepoint.analyze(nosepoint.load(net)))
        worst = max(percent for line, percent in ours.items() if line.startswith("trafo3w"))
        assert worst == pytest.approx(net.res_trafo3w.loading_percent[0], rel=3e-3)

    net = small_net(2)
    net.ext_grid[["s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"]] = 1000, 0.1, 1, 0.1
    net.line[["r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"]] = 0.6, 0.4, 200
    zero = ["vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"]
    net.trafo[zero], net.trafo["vector_group"] = (10, 0.4, 100, 0, 0.9), "Dyn"
    net.trafo[["vn_hv_kv", "vn_lv_kv", "tap_pos"]] = 110, 20, 0
    pp.create_asymmetric_load(net, 7, p_b_mw=1.5)
    ours = loadings(nosepoint.analyze(nosepoint.load(net)))
    theirs = pandapowers(net, solve=pp.runpp_3ph, suffix="_3ph")
    assert {line: ours[line] for line in theirs} == pytest.approx(theirs, rel=1e-3)


def opendss_loadings(script, multiplier=1.0):
    elements = opendss(script, f"set loadmult={multiplier}").PDElements
    names = (name.lower().removeprefix("line.") for name in elements.AllNames())
    return dict(zip(names, elements.AllPctNorm(), strict=True))


def as_in_opendss(path):
    result, script = nosepoint.analyze(nosepoint.load(path)), f'redirect "{path}"'
    ours = {line: percent for line, percent in loadings(result).items() if percent is not None}
    theirs = opendss_loadings(script)
    assert ours == pytest.approx({line: theirs[line] for line in ours}, abs=2e-3)
    theirs = opendss_loadings(script, 1 + result.thermal_headroom_percent / 100)
    assert theirs[result.thermal_headroom_line] == pytest.approx(100, abs=2e-3)
    assert max(theirs[line] for line in ours) == pytest.approx(100, abs=2e-3)
    return result


def test_opendss_is_at_100_percent_where_we_say_and_its_defaults_are_no_ratings(tmp_path):
    path = written(tmp_path, CIRCUIT, "c.dss")
    result = as_in_opendss(path)
    ratings = {line.line: line.rating_amps for line in result.per_line}
    step = pytest.approx(1.1 * 500 / 12.47 / math.sqrt(3))
    unknown = {"spur": None, "reactor.coil": None}
    assert ratings == {"main": 400, "back": 90, "transformer.step": step, **unknown}
    assert (result.limit_alarm, result.limit_doubt, result.unrated_lines) == (
        "unknown",
        "unrated",
        2,
    )
    assert result.headroom_text.split("; ")[0].endswith("until line a-b (phase 3) is overloaded")

    feeder = nosepoint.load(path)
    assert noted(feeder, "no rating, so an overload is unknown on: spur, reactor.coil")
    acting = nosepoint.analyze(feeder, regulators="act")
    there = feeder.scaled(1 + acting.thermal_headroom_percent / 100)
    assert loadings(nosepoint.analyze(there, regulators="act"))["back"] == pytest.approx(100, 1e-3)

    halved = [
        replace(x, rating_mva=x.rating_mva / 2) if x.id == "back" else x for x in feeder.lines
    ]
    (over,) = nosepoint.analyze(replace(feeder, lines=tuple(halved))).violations
    assert (over.kind, over.bus, over.phase, over.limit) == ("overload", "b", 3, 45)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "name",
    [
        IEEE13,
        "ieee/34Bus/ieee34Mod1.dss",
        "ieee/37Bus/ieee37.dss",
        "ieee/123Bus/IEEE123Master.dss",
        "ieee/8500-Node/Master-unbal.dss",
    ],
)
def test_published_circuits_load_as_in_opendss(name, tmp_path):
    # OpenDSS's multiplier leaves fixed loads alone.
    script = f'redirect "{published(name)}"\nbatchedit load..* status=variable'
    as_in_opendss(written(tmp_path, script, "c.dss"))


def rated(mva, only=None):
    feeder = nosepoint.load("ieee33")
    lines = (replace(x, rating_mva=mva) if only in (None, x.id) else x for x in feeder.lines)
    return replace(feeder, lines=tuple(lines))


def test_the_sentence_says_what_binds_first(tmp_path, capsys):
    nosepoint.save(rated(5.1), path := tmp_path / "rated.csv")
    assert main(["analyze", str(path)]) == 0
    text = capsys.readouterr().out
    assert (
        "0.37 MW more until line 1-2 is overloaded; 0.51 MW until bus 18 is at 0.9 pu; "
        "9.7 MW until collapse\nLimits            normal"
    ) in text
    assert main(["analyze", str(path), "--load", "1.2", "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert (record["limit_alarm"], record["binding_limit"]) == ("violated", "thermal")
    assert record["violations_total"] == len(record["violations"]) > 2
    worst = record["violations"][0]
    assert (worst["kind"], worst["bus"], worst["phase"]) == ("overload", "2", None)
    assert worst["limit"] == pytest.approx(5100 / 12.66 / math.sqrt(3))
    small = Headroom("voltage", -0.0123, "bus 7", 0.95), Headroom("collapse", 1234.5)
    assert (
        sentence(*small) == "bus 7 is under 0.95 pu, by 12 kW of load; 1,234 MW more until collapse"
    )


def test_what_is_unknown_or_out_of_reach_is_said():
    bare, partly = nosepoint.analyze(rated(None)), nosepoint.analyze(rated(100, "1"))
    assert (bare.limit_alarm, bare.thermal_headroom_mw, bare.unrated_lines) == ("unknown", None, 32)
    assert bare.reasons["thermal_headroom_mw"] == "no line has a rating"
    assert (partly.limit_alarm, partly.thermal_headroom_mw) == ("unknown", partly.margin_mw)
    assert partly.headroom_text.endswith("31 lines have no rating, so an overload there is unknown")
    equivalent = nosepoint.analyze(nosepoint.load("ieee13", balanced=True))
    assert (equivalent.limit_alarm, equivalent.limit_doubt) == ("unknown", "uncertain")

    # Bus 18 exports. Less load only adds to that, and more relieves it before it overloads.
    exporting = replace(rated(0.45, "17"), generators=(Generator("pv", "18", 0.6),))
    result = nosepoint.analyze(exporting)
    assert (result.thermal_headroom_mw, result.binding_limit) == (None, "thermal")
    assert result.headroom_text.startswith("line 17-18 is overloaded, and less load would not")


def test_a_given_voltage_limit_goes_before_the_bus_s_own():
    feeder = rated(9)
    buses = (replace(x, min_voltage_pu=0.92) if x.id == "33" else x for x in feeder.buses)
    feeder = replace(feeder, buses=tuple(buses))

    def broken(**limits):
        return [x[:2] + x[4:5] for x in nosepoint.analyze(feeder, **limits).violations]

    assert broken() == [("undervoltage", "33", 0.92)]
    assert broken(min_voltage_pu=0.9) == []
    assert broken(min_voltage_pu=0.9, max_voltage_pu=0.999) == [("overvoltage", "1", 0.999)]
    with pytest.raises(nosepoint.InputError, match="above the lowest"):
        broken(max_voltage_pu=0.8)


@pytest.mark.parametrize("options", [{}, {"grow_buses": ["5"], "scale_generation": True}])
def test_a_switch_s_limit_is_met_alike_by_tree_mesh_and_phases(options):
    net = small_net(3)
    net.switch["in_ka"] = 0.21
    net.line["max_i_ka"] *= 3
    net.trafo["df"] = 2
    feeder = nosepoint.load(net)
    one, other = (
        nosepoint.analyze(each, **options)
        for each in (feeder, replace(feeder, circuit=decoupled(feeder)))
    )
    assert one.thermal_headroom_line == other.thermal_headroom_line == "switch 0"
    assert one.thermal_headroom_mw == pytest.approx(other.thermal_headroom_mw, rel=1e-4)
    assert loadings(one) == pytest.approx(loadings(other), rel=1e-5)
