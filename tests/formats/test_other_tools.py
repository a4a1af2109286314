"""PSS/E, PyPSA, power-grid-model and PowerModels files, and the formats that are only named."""

import itertools
import json
import random
import shutil
import zipfile
from pathlib import Path

import pytest
from hypothesis import given
from power_grid_model import PowerGridModel
from power_grid_model.utils import json_deserialize, json_serialize

import nosepoint
from nosepoint.cli.main import main
from support.raw_files import raw_file
from support.reading import damaged, noted, refusal, seeded, written

CASES = Path(__file__).parent.parent / "data" / "cases"
RAW = (CASES / "version33.raw").read_text()
PLAIN = (CASES / "gencost.m").read_text()
GRID_MODEL = (CASES / "grid-model-input.json").read_text()


@pytest.mark.parametrize(
    ("name", "lowest", "nose"),
    [
        ("net-workbook.xlsx", 0.97875766, 6.06274),
        ("gencost.m", 0.94706898, 5.714719),
        ("switch_table.m", 0.94706898, 5.714719),
        ("storage_table.m", 0.93354249, 5.47489),
        ("version33.raw", 0.94706898, 5.714719),
        ("grid-model-input.json", 0.94706898, 5.714719),
        ("component-folder", 0.94706898, 5.714719),
    ],
)
def test_one_feeder_in_each_format(name, lowest, nose):
    result = nosepoint.analyze(nosepoint.load(CASES / name))
    assert result.min_voltage_pu == pytest.approx(lowest, abs=1e-8)
    assert result.nose_multiplier == pytest.approx(nose, abs=1e-5)


def test_costs_are_evaluated_or_left_out(tmp_path):
    def loaded(cost):
        return nosepoint.load(written(tmp_path, f"{PLAIN}\nmpc.gencost = {cost};"))

    assert nosepoint.load(CASES / "gencost.m").sources[0].cost == (0.02, 35, 0)
    assert loaded("kron(ones(1, 1), [2 0 0 2 7 1])").sources[0].cost == (7, 1)
    assert loaded("[2 0 0 4 kron([1 2], [3 5])]").sources[0].cost == (3, 5, 6, 10)
    assert noted(loaded("cellfun(@f, x)"), "costs were left out")


def test_tables_of_other_extensions_are_named(tmp_path):
    assert "not PowerModels'" in refusal(written(tmp_path, PLAIN + "mpc.storage = [6 1 2];"))
    feeder = nosepoint.load(written(tmp_path, PLAIN + "mpc.wind = [6 1 2];"))
    assert noted(feeder, "warning: as by runpf, tables that may hold equipment were left out: wind")


@pytest.mark.parametrize(("most", "bound"), [(0.1, ("8",)), (50, ())])
def test_a_reactive_limit_that_binds_is_told(tmp_path, capsys, most, bound):
    unit = f"mpc.bus(8, 2) = 2; mpc.gen = [mpc.gen; 8 0.2 0 {most} -1 1 10 1 1 0];"
    path = written(tmp_path, PLAIN + unit)
    feeder = nosepoint.load(path)
    assert noted(feeder, "runpf ignores")
    assert nosepoint.analyze(feeder).limited_buses == bound
    assert nosepoint.analyze(feeder, reactive_limits=False).limited_buses == ()
    assert main(["analyze", str(path)]) == 0
    assert ("binds at bus 8" in capsys.readouterr().out) == bool(bound)


def test_a_case_gets_a_name_that_matpower_can_call(tmp_path):
    target, twin = tmp_path / "my-feeder.m", tmp_path / "my_feeder.m"
    for name in ("ieee33", "ieee69"):
        assert "my_feeder.m" in nosepoint.save(nosepoint.load(name), target)[-1]
        assert twin.read_text() == target.read_text()
    assert twin.read_text().startswith("function mpc = my_feeder\n")
    twin.write_text("the user's own")
    assert "is taken" in nosepoint.save(nosepoint.load("ieee33"), target)[-1]
    assert twin.read_text() == "the user's own"
    assert "case_.m" in nosepoint.save(nosepoint.load("ieee33"), tmp_path / "case.m")[-1]


def test_running_out_of_memory_is_one_line(monkeypatch, capsys):
    monkeypatch.setattr("nosepoint.grid.formats.files.decode", lambda *_, **__: [0] * 2**60)
    assert main(["analyze", str(CASES / "gencost.m")]) == 1
    assert capsys.readouterr().err.startswith("nosepoint: out of memory")


def test_bus_names_are_shown_and_accepted(capsys):
    path = CASES / "net-workbook.xlsx"
    feeder = nosepoint.load(path)
    assert nosepoint.analyze(feeder, grow_buses=["Bus 6", "7"]).grow_buses == ("6", "7")
    assert feeder.scaled(2, "Bus 6") == feeder.scaled(2, "6") != feeder
    assert main(["analyze", str(path), "--grow-buses", "Bus 6"]) == 0
    assert "Weakest bus       6 (Bus 6)" in capsys.readouterr().out
    assert main(["study", "pv", str(path), "--bus", "Bus 6"]) == 0
    capsys.readouterr()
    assert main(["plan", "meters", str(path), "--meters", "Bus 6", "--count", "0", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["existing"][-1] == "6"


def random_grid_model(seed):
    rng, ids = random.Random(seed), iter(range(100, 200))

    def rows(*given):
        return [{"id": next(ids), **row} for row in given]

    def joins(start, end, to_status=1):
        return {"from_node": start, "to_node": end, "from_status": 1, "to_status": to_status}

    def at(node, kind, p, q):
        return {"node": node, "status": 1, "type": kind, "p_specified": p, "q_specified": q}

    def tap(sides):
        low = rng.choice([-4, 4])
        return {"tap_side": rng.randrange(sides), "tap_pos": rng.randint(-5, 5), "tap_size": 100,
                "tap_min": low, "tap_max": -low, "tap_nom": rng.randint(-1, 1)}  # fmt: skip

    cable = {"r1": 0.6, "x1": 0.4, "c1": 2e-6, "tan1": 0.01, "i_n": 300}
    volts = [110e3, 20e3, 20e3, 20e3, 10e3, 6e3, 10e3, 10e3]
    two = {"u1": 110e3, "u2": 21e3, "sn": 3e7, "uk": 0.12, "pk": 1e5, "i0": 0.01, "p0": 2e4,
           "uk_min": 0.1, "pk_max": 1.3e5, "winding_from": 2, "winding_to": 1,
           "clock": 5}  # fmt: skip
    three = {"node_1": 2, "node_2": 4, "node_3": 5, "status_1": 1, "status_2": 1, "status_3": 1,
             "u1": 20.5e3, "u2": 10.2e3, "u3": 6e3, "sn_1": 1e7, "sn_2": 8e6, "sn_3": 4e6,
             "uk_12": 0.09, "uk_13": 0.06, "uk_23": 0.03, "pk_12": 5e4, "pk_13": 2e4, "pk_23": 1e4,
             "uk_12_max": 0.1, "i0": 0.02, "p0": 1e4, "winding_1": 1, "winding_2": 2,
             "winding_3": 2, "clock_12": 11, "clock_13": 1}  # fmt: skip
    generic = {"r1": 0.2, "x1": 0.5, "g1": 1e-4, "b1": -1e-3, "k": 1.02, "theta": 0.1}
    data = {
        "node": [{"id": k, "u_rated": u} for k, u in enumerate(volts)],
        "source": rows({"node": 0, "status": 1, "u_ref": 1.02, "u_ref_angle": 0.2, "sk": 2e9}),
        "transformer": rows(joins(0, 1) | two | tap(2)),
        "three_winding_transformer": rows(three | tap(3)),
        "line": rows(joins(1, 2) | cable, joins(3, 2) | cable, joins(1, 3, seed % 2) | cable),
        "generic_branch": rows(joins(4, 6) | generic),
        "link": rows(joins(6, 7)),
        "shunt": rows({"node": 3, "status": 1, "g1": 1e-4, "b1": 2e-3, "g0": 0, "b0": 0}),
        "sym_load": rows(*(at(k, rng.randrange(3), rng.uniform(0, 2e6), 4e5) for k in range(2, 8))),
        "sym_gen": rows(at(3, 0, 1e6, -2e5), at(5, 1, 5e5, 1e5)),
        "asym_load": rows(at(2, 0, [1e5, 2e5, 3e5], [1e4, 0, 5e4])),
    }
    return {"version": "1.0", "type": "input", "is_batch": False, "attributes": {}, "data": data}


@pytest.mark.parametrize("seed", range(12))
def test_voltages_are_those_of_power_grid_model(tmp_path, seed):
    document = random_grid_model(seed)
    data = json_deserialize(json.dumps(document))
    theirs = PowerGridModel(data).calculate_power_flow()["node"]
    texts = json_serialize(data), json_serialize(data, use_compact_list=True)
    feeder = nosepoint.load(written(tmp_path, (*texts, json.dumps(document["data"]))[seed % 3]))
    flow = nosepoint.power_flow(feeder)
    assert flow.voltage_pu[:8] == pytest.approx(theirs["u_pu"], abs=1e-6)
    turn = flow.angle_degrees[:8] - theirs["u_angle"] * 57.29577951308232
    assert abs((turn + 180) % 360 - 180).max() < 1e-4
    assert noted(feeder, "phases were summed")
    assert feeder.lines[0].rating_mva == pytest.approx(10.392305)


def test_what_power_grid_model_has_beyond_ours_is_refused(tmp_path):
    document = random_grid_model(0)
    assert "give the input" in refusal(written(tmp_path, json.dumps(document | {"type": "update"})))
    document["data"]["asym_line"] = [{"id": 999}]
    assert "not modelled: asym_line 999" in refusal(written(tmp_path, json.dumps(document)))


def test_voltages_are_those_of_pypsa():
    """PyPSA 1.4 wrote the folder after ``pf``, with its results."""
    feeder = nosepoint.load(CASES / "solved-folder")
    flow = nosepoint.power_flow(feeder)
    for name, ours in (("v_mag_pu", flow.voltage_pu), ("v_ang", flow.angle_degrees / 57.295779513)):
        head, *rows = (CASES / "solved-folder" / f"buses-{name}.csv").read_text().splitlines()
        theirs = dict(zip(head.split(","), rows[1].split(","), strict=True))
        expected = [float(theirs.get(bus, name == "v_mag_pu")) for bus in flow.bus_ids]
        assert ours == pytest.approx(expected, abs=1e-8)
    assert noted(feeder, "of 3 snapshots it took number 2")
    assert (feeder.buses[1].min_voltage_pu, feeder.lines[0].rating_mva) == (0.95, 7)


def test_retyped_and_unknown_columns_of_a_pypsa_folder(tmp_path):
    folder = shutil.copytree(CASES / "component-folder", tmp_path / "net")
    written(folder, "Name;Bus;P set;kvar\nd;2;1.5;300\ne;3;;", "loads.csv")
    feeder = nosepoint.load(folder)
    assert feeder.loads[0] == nosepoint.Load("2", 1.5, 0)
    assert noted(feeder, "columns of loads.csv that were left out: kvar")
    assert noted(feeder, "warning: as in pf, loads with no p_set draw no power: e")


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("links", "name,bus0,bus1,p_set\nk,1,2,3", "link k: links that carry power"),
        ("loads", "name,bus,p_set\nd,99,1", "loads.csv, line 2: load d: there is no bus 99"),
        ("loads", "name,bus,p_set\nd,2,much", "p_set is 'much', not a number"),
        ("generators", "name,bus", "no source"),
        ("lines", "name,bus0,bus1,type\nL,1,2,rope", "its type 'rope' is not in line_types.csv"),
    ],
)
def test_faults_of_a_pypsa_folder(tmp_path, name, text, cause):
    folder = shutil.copytree(CASES / "component-folder", tmp_path / "net")
    written(folder, text, f"{name}.csv")
    with pytest.raises(nosepoint.NosepointError, match=cause):
        nosepoint.load(folder)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0, 10.00, 33", "0, 10.00, 29", "version 29; versions 30 to 35"),
        ("0, 10.00, 33", "1, 10.00, 33", "changes to a case"),
        ("0, 10.00, 33", "0, 10.00, 30", "check the version"),
        ("0 / END OF FACTS", "'F', 2, 0, 1\n0 / END OF FACTS", "not modelled: facts device F"),
        ("0 / END OF TWO", "'D', 1\n2\n3\n0 / END OF TWO", "not modelled: two-terminal dc D"),
        ("0 / END OF INDUC", "2, '1', 1\n0 / END OF INDUC", "not modelled: induction machine 2-1"),
        ("0 / END OF LOAD", "77, '1', 1\n0 / END OF LOAD", "line 24: load 77-1: there is no bus"),
        (RAW[RAW.index("0 / END OF BRANCH") :], "", "ends within its branch data"),
    ],
)
def test_faults_of_a_raw_file(tmp_path, old, new, cause):
    assert cause in refusal(written(tmp_path, RAW.replace(old, new)))


@pytest.mark.parametrize("version", range(30, 36))
def test_every_version_and_transformer_code_gives_the_voltages_of_powsybl(tmp_path, version):
    """The figures are those of pypowsybl 1.17, with OpenLoadFlow, for version 33."""
    theirs = [1.02, 1.018319837, 1.010592563, 1.036037553, 1.010541243, 1.01]
    for codes in itertools.product((1, 2, 3), (1, 2, 3), (1, 2)):
        feeder = nosepoint.load(written(tmp_path, raw_file(version, *codes)))
        assert nosepoint.power_flow(feeder).voltage_pu[:6] == pytest.approx(theirs, abs=1e-9)
    assert [line.rating_mva for line in feeder.lines] == [12, 12, 12, 40, 10, 8, 4]
    assert feeder.buses[1].min_voltage_pu == (0.94 if version >= 33 else None)
    assert feeder.bus_names["4"] == "N 4"


def test_an_apostrophe_in_a_raw_files_name(tmp_path):
    path = written(tmp_path, RAW.replace("'BUS 1       '", "'JO''S, A/B'"), "case.raw")
    assert nosepoint.load(path).bus_names["1"] == "JO'S, A/B"


def test_a_raw_files_load_kinds_and_winding_status(tmp_path):
    text = raw_file(34, status=3).replace("3,1,0,0,0,0,1", "3,1,2,0.5,1,-0.25,1,1,0,0.4,0.1,1")
    feeder = nosepoint.load(written(tmp_path, text))
    assert feeder.loads[1:3] == (
        nosepoint.Load("3", 2, 0.5, 0, 1, 0, 1),
        nosepoint.Load("3", 1, 0.25, 1, 0, 1, 0),
    )
    assert feeder.generators[0] == nosepoint.Generator("load 3-1", "3", 0.4, 0.1)
    assert "5" not in nosepoint.power_flow(feeder).bus_ids


def test_an_arm_of_a_star_may_have_negative_resistance(tmp_path):
    document = random_grid_model(0)
    document["data"]["three_winding_transformer"][0] |= {"pk_12": 1e4, "pk_13": 3e4}
    theirs = PowerGridModel(json_deserialize(json.dumps(document))).calculate_power_flow()
    feeder = nosepoint.load(written(tmp_path, json.dumps(document)))
    assert min(line.r_pu for line in feeder.lines) < 0
    voltages = nosepoint.power_flow(feeder).voltage_pu[:8]
    assert voltages == pytest.approx(theirs["node"]["u_pu"], abs=1e-6)


@seeded(120)
@given(
    damaged(RAW, [",", "'", "\n", "0\n", "-1", "1e999", "/", "Q\n"]) | damaged(GRID_MODEL, "[]0-")
)
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, text):
    try:
        feeder = nosepoint.load(written(tmp_path_factory.getbasetemp(), text, "damaged.raw"))
    except nosepoint.InputError as error:
        assert "Traceback" not in str(error)  # noqa: PT017
    else:
        assert feeder.sources


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("a.xml", '<rdf:RDF xmlns:cim="http://iec.ch/TC57/CIM100#">', "CIM"),
        ("a.txt", "[GENERAL]\nDATE=x\nCYME_VERSION=8.02\n", "CYME"),
        ("a.mdb", b"\0\1\0\0Standard Jet DB\0", "Synergi"),
        ("a.txt", "$$General;ID(a:40)\n1;Version;5.0\n", "PowerFactory"),
        ("a.txt", "clock {\n}\nmodule powerflow;\n", "GridLAB-D"),
        ("a.json", '{"network": {"caseid": {}}}', "rawx"),
        ("a.json", '{"per_unit": true, "bus": {}}', "PowerModels"),
        ("a.pwb", b"\1\0\0\2", "PowerWorld"),
        ("a.OTI", b"\1\0\0\2", "ETAP"),
        ("a.nc", b"\x89HDF\r\n\x1a\n\0", "export_to_csv_folder"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, name, content, kind):
    path = written(tmp_path, content, name)
    assert kind in refusal(path)
    assert "which nosepoint does not read; " in refusal(path)
    if kind == "CIM":
        with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
            archive.write(path, name)
        assert kind in refusal(tmp_path / "a.zip")
        assert kind in refusal(tmp_path)
