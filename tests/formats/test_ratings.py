"""Ratings, voltage limits, coordinates and lengths: from each format, and through ``convert``."""

import json
import math
from pathlib import Path

import pandapower as pp
import pytest
from power_grid_model import PowerGridModel
from power_grid_model.utils import json_deserialize

import nosepoint
from nosepoint.grid.formats.native import dumps
from nosepoint.grid.ratings import conductor_ratings, line_ratings, voltage_limits
from support.reading import noted, refusal, written

CASES = Path(__file__).parent.parent / "data" / "cases"
LINES = "from,to,R (ohm),X (ohm),P (kW),Q (kVAr),{}\n1,2,1,1,90,9,{}\n2,3,1,1,90,9,\n"
MVA_OF_100_A = math.sqrt(3) * 1.1


def table(tmp_path, text):
    return nosepoint.load(written(tmp_path, text, "t.csv"), base_kv=11)


def kept_by_every_writer(feeder, tmp_path):
    def limits(one):
        ratings = [rating or 0 for rating in line_ratings(one).values()]
        return [*sorted(ratings), *sorted(x for pair in voltage_limits(one).values() for x in pair)]

    for suffix in ("json", "m", "csv"):
        nosepoint.save(feeder, path := tmp_path / f"again.{suffix}")
        assert limits(nosepoint.load(path)) == pytest.approx(limits(feeder))


@pytest.mark.parametrize(
    ("header", "cell", "mva"),
    [
        *((h, 100, MVA_OF_100_A) for h in ("Ampacity", "normamps", "Rated current (Amps)")),
        ("max_i_ka", 0.1, MVA_OF_100_A),
        ("rateA", 2, 2),
        ("Rating (kVA)", 2000, 2),
        ("rating", 100, None),
        ("Imax (A)", 99999, None),
        ("Rating (MVA)", 9900, None),
    ],
)
def test_a_table_s_rating_is_read_or_said_to_be_unknown(header, cell, mva, tmp_path):
    feeder = table(tmp_path, LINES.format(header, cell))
    assert line_ratings(feeder) == pytest.approx({"1": mva, "2": None})
    assert mva or noted(feeder, "ignored ratings with no unit") or noted(feeder, '"no limit"')


@pytest.mark.parametrize("headers", ["x,y", "X (m),Y (m)", "lon,lat", "xcoord,ycoord"])
def test_a_table_of_places_may_lack_buses_and_have_others(headers, tmp_path):
    places = f"\nbus,{headers}\n1,0,5\n2,3.5,-4\n3,n/a,7\n9,1,1\n"
    feeder = table(tmp_path, LINES.format("length (m)", 250) + places)
    assert (feeder.places, feeder.lengths_km) == ({"1": (0, 5), "2": (3.5, -4)}, {"1": 0.25})
    assert len(feeder.buses) == 3
    worded = table(tmp_path, LINES.format("length (m)", "short") + places.replace("n/a", "west"))
    assert noted(worded, "lengths that are not numbers, of line: 1")
    assert noted(worded, "coordinates that are not two numbers, of bus: 3")


def test_pandapower(tmp_path):
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 11, geodata=(7.8, 48.3), min_vm_pu=1, max_vm_pu=1))
    pp.create_bus(net, 11, geodata=(7.9, 48.4), min_vm_pu=0.95, max_vm_pu=1.04)
    pp.create_load(net, pp.create_bus(net, 11), 1)
    pp.create_line_from_parameters(net, 0, 1, 2.5, 0.2, 0.1, 0, 0.1, df=0.8, parallel=2)
    pp.create_line_from_parameters(net, 1, 2, 1, 0.2, 0.1, 0, 99999)
    pp.to_json(net, str(tmp_path / "net.json"))
    feeder = nosepoint.load(tmp_path / "net.json")
    assert line_ratings(feeder) == pytest.approx({"0": 1.6 * MVA_OF_100_A, "1": None})
    assert noted(feeder, "an overload is unknown on: 1")
    assert voltage_limits(feeder) == {"0": (0.9, 1.1), "1": (0.95, 1.04), "2": (0.9, 1.1)}
    kept_by_every_writer(feeder, tmp_path)

    drawing = {"0": (7.8, 48.3), "1": (7.9, 48.4)}, {"0": 2.5, "1": 1}
    whole = written(tmp_path, dumps(feeder), "whole.json")
    for one in (feeder, *map(nosepoint.load, (net, whole, tmp_path / "again.csv"))):
        assert (one.places, one.lengths_km) == drawing
    assert "CSV keeps them" in nosepoint.save(feeder, tmp_path / "again.json")[0]
    broken = json.dumps(json.loads(whole.read_text()) | {"places": {"0": [1]}})
    assert "places must hold pairs" in refusal(written(tmp_path, broken, "broken.json"))


def test_opendss(tmp_path):
    (tmp_path / "xy.csv").write_text("sourcebus,1,2\nb,3,4\n")
    script = """
        new circuit.c basekv=11
        new wiredata.w gmrac=.01 radius=.1 rac=1 normamps=400
        new linegeometry.g nconds=1 nphases=1 cond=1 wire=w x=0 h=10
        new line.a bus1=sourcebus bus2=a normamps=100 length=500 units=m
        new line.b bus1=a.1 bus2=b.1 geometry=g
        new line.c bus1=a bus2=c
        new line.d bus1=a bus2=d normamps=99999
        new line.s bus1=a bus2=e switch=y
        new load.c bus1=c kv=11 kw=900
        set voltagebases=[11] normvminpu=0.94
        calcvoltagebases
        buscoords xy.csv
    """
    feeder = nosepoint.load(written(tmp_path, script, "c.dss"))
    kept_by_every_writer(feeder, tmp_path)
    for one in (feeder, nosepoint.load(tmp_path / "again.json")):
        amps = {line: own and own[0] for line, own in conductor_ratings(one.circuit).items()}
        assert amps == {"a": 100, "b": 400, "c": None, "d": None}
        assert line_ratings(one)["a"] == pytest.approx(MVA_OF_100_A)
        assert voltage_limits(one)["c"] == (0.94, 1.1)
        assert (one.places["b"], one.lengths_km) == ((3, 4), {"a": 0.5})


def test_power_grid_model_s_own_loadings(tmp_path):
    text = (CASES / "grid-model-input.json").read_text()
    document = json.loads(text)
    for number, line in enumerate(document["data"]["line"]):
        line["i_n"] = 100 + 10 * number
    feeder = nosepoint.load(written(tmp_path, json.dumps(document), "input.json"))
    theirs = PowerGridModel(json_deserialize(json.dumps(document))).calculate_power_flow()["line"]
    ours = {int(x.line): x.loading_percent / 100 for x in nosepoint.analyze(feeder).per_line}
    assert ours == pytest.approx({x["id"]: x["loading"] for x in theirs if x["loading"]}, 1e-6)
    kept_by_every_writer(feeder, tmp_path)


def test_pypsa(tmp_path):
    for name, text in {
        "buses": "name,v_nom,x,y,v_mag_pu_min\na,11,7,48,0.93\nb,11,0,0,0\nc,11,8,49,0\n",
        "lines": "name,bus0,bus1,r,x,s_nom,s_max_pu,length\nab,a,b,1,1,4,0.5,2\nbc,b,c,1,1,0,1,0\n",
        "generators": "name,bus,control\ng,a,Slack\n",
        "loads": "name,bus,p_set\nl,c,1\n",
    }.items():
        (tmp_path / "net").mkdir(exist_ok=True)
        (tmp_path / "net" / f"{name}.csv").write_text(text)
    feeder = nosepoint.load(tmp_path / "net")
    assert line_ratings(feeder) == {"ab": 2, "bc": None}
    assert voltage_limits(feeder)["a"] == (0.93, 1.1)
    assert (feeder.places, feeder.lengths_km) == ({"a": (7, 48), "c": (8, 49)}, {"ab": 2})
    kept_by_every_writer(feeder, tmp_path)


def test_psse(tmp_path):
    raw = (
        "0, 100, 33\n\n\n1,'A',11,3,1,1,1,1,0,1.06,0.94\n2,'B',11,1\n3,'C',11,1\n0\n"
        "3,'1',1,1,1,1,0.2\n0\n0\n1,'1',0,0,99,-99,1\n0\n"
        "1,2,'1',0.1,0.1,0,5,6,7\n2,3,'1',0.1,0.1,0,0\n0\nQ\n"
    )
    feeder = nosepoint.load(written(tmp_path, raw, "case.raw"))
    assert list(line_ratings(feeder).values()) == [5, None]
    assert voltage_limits(feeder)["1"] == (0.94, 1.06)
    kept_by_every_writer(feeder, tmp_path)


@pytest.mark.parametrize(("kind", "bus", "ka"), [("l", 0, 0.01), ("t", 1, 0.01), ("t", 2, 0.3)])
@pytest.mark.parametrize("tap", [-2, 2])
def test_a_pandapower_switch_s_rating_limits_its_branch(kind, bus, ka, tap):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [20, 20, 0.4])
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.2, 0.1, 0, 0.2)
    pp.create_transformer(net, 1, 2, "0.63 MVA 20/0.4 kV", tap_pos=tap)
    net.trafo[["pfe_kw", "i0_percent"]] = 0.0
    pp.create_load(net, 2, 0.4, 0.1)
    pp.create_switch(net, bus, 0, kind, in_ka=ka)
    pp.runpp(net, numba=False)
    found = nosepoint.analyze(nosepoint.load(net))
    worst = max(line.loading_percent for line in found.per_line)
    assert worst == pytest.approx(net.res_switch.loading_percent[0], 1e-6)
    assert found.limit_alarm == "violated"
    net.line["max_i_ka"] = 99999.0
    feeder = nosepoint.load(net)
    assert line_ratings(feeder)["0"] is None
    assert bool(noted(feeder, "in_ka is not watched")) == (kind == "l")


def test_swapped_voltage_limits_are_kept_and_named_in_every_format(tmp_path):
    feeder = table(tmp_path, LINES.format("Vmin,Vmax", "1.05,0.95").replace(",\n", ",,\n"))
    for suffix in ("json", "m", "csv"):
        nosepoint.save(feeder, path := tmp_path / f"again.{suffix}")
        again = nosepoint.load(path)
        assert voltage_limits(again)["2"] == (0.95, 1.05)
        assert noted(again, "warning: the lowest voltage allowed is above the highest at bus 2")


@pytest.mark.parametrize(
    ("header", "cell"),
    [("Vmin (kV)", 10.45), ("Vmin (V)", 10450), ("vmin_kv", 6.0333), ("Vmin", "95%")],
)
def test_a_table_s_voltage_limit_in_any_unit(header, cell, tmp_path):
    feeder = table(tmp_path, LINES.format(header, cell))
    assert voltage_limits(feeder)["2"] == pytest.approx((0.95, 1.1), 1e-5)
