import contextlib
import copy
import json
import pickle
import sys

import pandapower as pp
import pandapower.converter.pypower
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nosepoint
from support.outside_nets import outside_net, voltage_gaps
from support.reading import noted, refusal, seeded, written

CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"


@pytest.fixture(scope="module")
def template():
    net = pp.create_empty_network("small", sn_mva=5)
    pp.create_buses(net, 4, [110, 20, 20, 20], index=[10, 3, 7, 4])
    pp.create_ext_grid(net, 10, 1.02, 5)
    pp.create_transformer(net, 10, 3, "25 MVA 110/20 kV")
    pp.create_line(net, 3, 7, 4, CABLE)
    pp.create_line(net, 4, 7, 3, CABLE, parallel=2)
    pp.create_load(net, 4, 5, 2, scaling=0.8)
    return net


@pytest.fixture
def net(template):
    return copy.deepcopy(template)


def assert_matches(net, **options):
    feeder = nosepoint.load(net)
    magnitude, angle = voltage_gaps(feeder, net, **options)
    assert magnitude < 1e-8
    assert angle < 1e-6
    return feeder


@seeded(15)
@given(
    side=st.sampled_from(["hv", "lv"]),
    kind=st.sampled_from(["Ratio", "Symmetrical", "Ideal"]),
    position=st.integers(-9, 9),
    degrees=st.sampled_from([0.0, 3.0, 90.0]),
    rated_kv=st.floats(19, 22),
    model=st.sampled_from(["t", "pi"]),
    parallel=st.integers(1, 2),
    shares=st.lists(st.floats(0, 50), min_size=4, max_size=4),
)
def test_taps_and_zip_loads(
    template, side, kind, position, degrees, rated_kv, model, parallel, shares
):
    net = copy.deepcopy(template)
    percent = 0.0 if kind == "Ideal" and degrees else 1.5
    columns = ["tap_side", "tap_changer_type", "tap_pos", "tap_step_degree", "tap_step_percent"]
    net.trafo.loc[0, columns] = side, kind, position, degrees, percent
    net.trafo.loc[0, ["vn_lv_kv", "parallel", "i0_percent"]] = rated_kv, parallel, 2.0
    net.load.loc[0, [f"const_{k}_{part}_percent" for part in "pq" for k in "zi"]] = shares
    net.user_pf_options = {"trafo_model": model}
    assert_matches(net, max_iteration=50)


@pytest.mark.parametrize("neglect", [False, True])
def test_a_cable_open_at_one_end_is_charged_unless_the_net_neglects_it(net, neglect):
    pp.create_switch(net, 4, pp.create_line(net, 3, 4, 9, CABLE), "l", closed=False)
    pp.set_user_pf_options(net, neglect_open_switch_branches=neglect)
    assert assert_matches(net).lines[2].from_closed is not neglect


def test_every_kind_of_injection(net):
    pp.create_sgen(net, 7, 9, -1, scaling=0.9)
    pp.create_storage(net, 7, 1, 5, q_mvar=0.2, min_p_mw=-2, max_p_mw=3)
    pp.create_motor(net, 4, 0.4, 0.85, efficiency_percent=92, loading_percent=70)
    pp.create_shunt(net, 7, -0.5, 0.01, vn_kv=21, step=2, max_step=2)
    pp.create_ward(net, 3, 0.3, 0.1, 0.2, -0.4)
    pp.create_xward(net, 4, 0.1, 0.1, 0.1, 0.1, 2, 30, 1.0)
    pp.create_asymmetric_load(net, 7, 0.1, 0.2, 0.3, 0.05)
    pp.create_load(net, 7, 50, in_service=False)
    feeder = assert_matches(net)
    storage = next(unit for unit in feeder.generators if unit.id == "storage 0")
    assert (storage.p_mw, storage.min_p_mw, storage.max_p_mw) == (-1, -3, 2)
    assert noted(feeder, "phases were summed: asymmetric_load 0")
    assert noted(feeder, "out of service: load 1")


@pytest.mark.parametrize("limit", [0.5, 50])
def test_a_generator_regulates_within_its_limits(net, limit):
    pp.create_gen(net, 4, 1, 1.02, min_q_mvar=-limit, max_q_mvar=limit)
    assert_matches(net, enforce_q_lims=True)


def test_switches_and_buses_out_of_service(net):
    pp.create_buses(net, 4, 20, index=[20, 21, 22, 23], in_service=[True, True, False, True])
    for start, end in ((3, 20), (20, 21), (21, 3)):
        pp.create_switch(net, start, end, "b")
    pp.create_switch(net, 7, 23, "b", z_ohm=0.5)
    pp.create_switch(net, 23, 3, "b", closed=False)
    pp.create_load(net, 23, 1)
    pp.create_load(net, 22, 1)
    pp.create_transformer(net, 10, 21, "40 MVA 110/20 kV", tap_pos=2)
    pp.create_switch(net, 4, pp.create_line(net, 3, 4, 9, CABLE), "l", closed=False)
    pp.create_switch(net, 7, pp.create_transformer(net, 10, 7, "25 MVA 110/20 kV"), "t", False)
    pp.create_line(net, 22, 4, 9, CABLE)
    feeder = assert_matches(net)
    assert noted(feeder, "ring of switches: switch 2")
    assert noted(feeder, "unfed and empty: 22")


@pytest.mark.parametrize(("side", "at_star"), [("hv", False), ("mv", False), ("lv", True)])
def test_three_winding_transformers_and_impedances(net, side, at_star):
    pp.create_buses(net, 3, [20, 10, 10], index=[30, 31, 32])
    pp.create_transformer3w(net, 10, 30, 31, "63/25/38 MVA 110/20/10 kV", tap_pos=3)
    columns = ["tap_side", "tap_at_star_point", "tap_step_degree", "shift_lv_degree"]
    net.trafo3w.loc[0, columns] = side, at_star, 0.0, 150.0
    pp.create_impedance(net, 31, 32, 0.01, 0.03, 10, bf_pu=0.02, gt_pu=0.01)
    pp.create_loads(net, [30, 32], 6, 2)
    assert_matches(net)


def test_a_tap_table_sets_ratio_and_impedance(net):
    row = {"voltage_ratio": 1.04, "angle_deg": 2.0, "vk_percent": 14.0, "vkr_percent": 0.5}
    net["trafo_characteristic_table"] = pd.DataFrame([{"id_characteristic": 0, "step": 2, **row}])
    net.trafo.loc[0, ["tap_dependency_table", "id_characteristic_table", "tap_pos"]] = True, 0, 2
    assert_matches(net)


def test_what_is_not_modelled_is_refused_by_name(net):
    pp.create_svc(net, 7, 1, -10, 1.0, 90, in_service=False)
    assert nosepoint.load(net).load_mw == 4
    net.svc["in_service"] = True
    pp.create_dcline(net, 3, 4, 1, 0, 0, 1, 1)
    assert refusal(net) == "small: not modelled: svc 0, dcline 0"


def test_ratings_are_those_of_pandapowers_optimal_power_flow(net):
    for table in (net.line, net.trafo):
        table["df"], table["max_loading_percent"] = 0.9, 60.0
    pp.runpp(net, numba=False)
    theirs = pp.converter.pypower.to_ppc(net, mode="opf", init="flat")["branch"][:, 5].real
    assert sorted(line.rating_mva for line in nosepoint.load(net).lines) == pytest.approx(
        sorted(theirs)
    )


def test_an_island_and_a_missing_source_are_refused(net):
    net.line.loc[1, "in_service"] = False
    assert refusal(net).endswith("no closed line joins a source to bus 4")
    net.ext_grid["in_service"] = False
    assert "no source" in refusal(net)


def test_a_json_file_reads_as_its_net_and_leaves_it_unchanged(tmp_path):
    net = outside_net("cigre-mv-all")
    text = pp.to_json(net)
    from_file, from_net = nosepoint.load(written(tmp_path, text)), nosepoint.load(net)
    assert pp.to_json(net) == text
    assert [line.id for line in from_file.lines] == [line.id for line in from_net.lines]
    assert voltage_gaps(from_file, net)[0] < 1e-9


def test_tables_of_pandapower_2_keep_their_meaning(net):
    net.trafo.loc[0, "tap_pos"] = 3
    net.load.loc[0, ["const_z_p_percent", "const_z_q_percent"]] = 40.0
    expected = nosepoint.load(net)
    net.trafo = net.trafo.drop(columns="tap_changer_type").assign(tap_phase_shifter=False)
    net.load = net.load.filter(regex="^(?!const)").assign(const_z_percent=40.0)
    assert nosepoint.load(net) == expected


def test_a_file_cannot_make_us_import_or_run_anything(template, tmp_path, monkeypatch):
    written(tmp_path, "def Thing(*arguments): pass", "planted_module.py")
    monkeypatch.syspath_prepend(tmp_path)
    document = json.loads(pp.to_json(template))
    planted = {"_module": "planted_module", "_class": "Thing", "_object": "{}"}
    document["_object"]["extra"] = document["_object"]["name"] = planted
    document["_object"]["bus"]["_module"] = "planted_module"
    assert nosepoint.load(written(tmp_path, json.dumps(document))).load_mw == 4
    assert "pickle" in refusal(written(tmp_path, pickle.dumps({"bus": 1}), "net.p"))
    assert "pickle" in refusal(written(tmp_path, b"\x80\x02cplanted_module\nThing\n)R."))
    assert "planted_module" not in sys.modules


@pytest.fixture(scope="module")
def tables(template):
    entries = json.loads(pp.to_json(template))["_object"]
    used = ("bus", "line", "trafo", "load", "ext_grid")
    return {key: json.loads(entries[key]["_object"]) for key in used}


@seeded(200)
@given(st.data(), st.sampled_from([None, "x", [], {}, -1, 0, 1e-300, 1e299, 10**400, True, 3]))
def test_any_value_in_any_cell_loads_or_is_refused(tables, tmp_path, data, value):
    tables = copy.deepcopy(tables)
    row = tables[data.draw(st.sampled_from(sorted(tables)))]["data"][0]
    row[data.draw(st.integers(0, len(row) - 1))] = value
    entries = {key: {"_class": "DataFrame", "_object": table} for key, table in tables.items()}
    with contextlib.suppress(nosepoint.InputError):
        nosepoint.load(written(tmp_path, json.dumps({**entries, "sn_mva": 1})))


@pytest.mark.parametrize("option", [True, False, "auto"])
def test_voltage_angles_with_two_external_grids(net, option):
    net.trafo["shift_degree"] = 3.0
    columns = ["tap_changer_type", "tap_pos", "tap_step_degree"]
    net.trafo.loc[0, columns] = ["Ratio", 2, 60.0]  # a tap's own shift counts even when off
    pp.create_ext_grid(net, 4, 1.0, -2)
    pp.set_user_pf_options(net, calculate_voltage_angles=option)
    assert noted(assert_matches(net), "calculate_voltage_angles")


@pytest.mark.parametrize("side", ["hv", "mv", "lv"])
def test_a_star_point_tap_with_no_step_angle(net, side):
    middle, low = pp.create_buses(net, 2, [20, 10])
    kind = "63/25/38 MVA 110/20/10 kV"
    pp.create_transformer3w(net, 10, middle, low, kind, tap_pos=4, tap_at_star_point=True)
    net.trafo3w["tap_side"], net.trafo3w["tap_step_degree"] = side, float("nan")
    pp.create_load(net, low, 9, 3)
    assert noted(assert_matches(net), "tap_step_degree is empty")


@pytest.mark.parametrize("create", [pp.create_sgen, pp.create_gen])
def test_capability_curves(net, tmp_path, create):
    from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

    points = {"p_mw": [0.0, 4.0], "q_min_mvar": [-1.0, -0.2], "q_max_mvar": [1.0, 0.2]}
    net["q_capability_curve_table"] = pd.DataFrame({"id_q_capability_curve": 0, **points})
    curve = {"id_q_capability_characteristic": 0, "curve_style": "straightLineYValues"}
    create(net, 7, 3, 1.05, reactive_capability_curve=True, **curve)
    create_q_capability_characteristics_object(net)
    pp.set_user_pf_options(net, enforce_q_lims=True)
    feeder = assert_matches(net)
    assert feeder.generators[0].max_q_mvar == pytest.approx(0.4)
    pp.to_json(net, str(tmp_path / "net.json"))
    assert nosepoint.load(tmp_path / "net.json").generators == feeder.generators


def test_zip_loads_through_to_ppc(net):
    shares = [f"const_{kind}_{part}_percent" for kind in "zi" for part in "pq"]
    net.load.loc[0, shares] = [50.0, 10.0, 20.0, 70.0]
    case = pandapower.converter.pypower.to_ppc(net, init="flat", voltage_depend_loads=True)
    direct, exported = assert_matches(net), nosepoint.load(case)
    assert nosepoint.power_flow(exported).voltage_pu == pytest.approx(
        nosepoint.power_flow(direct).voltage_pu, abs=1e-10
    )
    assert noted(exported, "drops ZIP shares unless")
    assert not noted(direct, "runpp averages")
    pp.create_sgen(net, 4, 1)
    assert noted(nosepoint.load(net), "runpp averages")


def test_a_name_never_hides_an_index(net):
    net.bus["name"] = ["3", "Mill", "Mill", "End"]
    feeder = nosepoint.load(net)
    assert feeder.bus_ids(["End", "3"]) == ("4", "3")
    assert noted(feeder, "are the ids of other buses")
    assert "buses 3, 7 are all named Mill" in refusal("Mill", feeder.bus_ids)


def test_delta_q_widens_a_generators_limits(net):
    pp.create_gen(net, 4, 1, 1.05, min_q_mvar=-0.1, max_q_mvar=0.1)
    pp.set_user_pf_options(net, enforce_q_lims=True, delta_q=0.5)
    assert assert_matches(net).generators[0].max_q_mvar == 0.6
