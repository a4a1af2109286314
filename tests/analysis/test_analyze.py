"""``analyze`` and ``find_nose``, from Python and from the command line."""

import csv
import io
import json
from dataclasses import replace

import numpy as np
import pytest

import nosepoint
from nosepoint import Generator, InputError, Load
from nosepoint.cli.main import main
from nosepoint.grid import determinant
from nosepoint.grid.arrays import tree_arrays
from support.checking import solved
from support.random_feeders import mixed_feeder, small_feeder
from support.reference import RADIAL, load_case

IEEE33 = nosepoint.load("ieee33")
NOSE = RADIAL["case33bw"]["nose_multiplier"]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(*arguments, code=0):
        assert main(["analyze", *arguments]) == code
        out, err = capsys.readouterr()
        if code:
            assert (out, err.count("\n")) == ("", 1)
        return err if code else out

    return command


@pytest.mark.parametrize("case", RADIAL)
def test_reference_figures(case):
    result, expected = nosepoint.analyze(load_case(case)), RADIAL[case]
    assert result.buses == expected["buses"]
    assert result.vsi == pytest.approx(expected["vsi"], abs=1e-9)
    assert result.vsia == pytest.approx(expected["vsia"], abs=1e-9)
    assert result.nose_multiplier == pytest.approx(expected["nose_multiplier"], abs=6e-6)
    margin_mw = (expected["nose_multiplier"] - 1) * expected["load_mw"]
    assert result.margin_mw == pytest.approx(margin_mw, rel=1e-5)
    if result.bounds.assumptions_hold:
        assert 0 <= result.gap <= result.bounds.theorem


@pytest.mark.parametrize("seed", range(100, 160))
def test_random_feeders_match_sparse_lu(seed):
    feeder = mixed_feeder(seed)
    result, point = nosepoint.analyze(feeder), solved(feeder)
    assert (result.vsi, result.vsia) == pytest.approx((point.vsi, point.vsia), abs=1e-9)
    assert result.nose_multiplier == pytest.approx(point.nose().multiplier, rel=1e-6)
    assert point.nose().could_be_weakest(result.weakest_bus)
    if result.voltage_headroom_percent not in (None, result.margin_percent):
        flow = nosepoint.power_flow(feeder.scaled(1 + result.voltage_headroom_percent / 100))
        assert flow.min_voltage_pu == pytest.approx(0.9, abs=1e-7)


@pytest.mark.parametrize("max_q_mvar", [1.0, 3.0, 9.0])
def test_a_pair_of_negative_pivots_is_operable(max_q_mvar):
    """Behind a series capacitor a regulator's own pivot is negative at any load."""
    unit = Generator("g", "2", voltage_pu=1.0, min_q_mvar=-9.0, max_q_mvar=max_q_mvar)
    lines = {(0, 1): 0.01 + 0.2j, (1, 2): 0.001 - 0.05j}
    feeder = small_feeder(lines, {1: 0.5 + 0.1j, 2: 0.5 + 0.1j}, generators=(unit,))
    flow, point = nosepoint.power_flow(feeder), solved(feeder)
    vsi, pivots = determinant.eliminate(tree_arrays(feeder), flow._table)
    assert (pivots[1:] < 0).all()
    assert vsi == pytest.approx(point.vsi, abs=1e-9)
    nose = nosepoint.find_nose(feeder)
    if max_q_mvar == 9.0:  # the first line passes 90°, where the search gives up
        assert (nose.outcome, nose.nose_multiplier) == ("failed", None)
    else:
        assert nose.nose_multiplier == pytest.approx(point.nose().multiplier, rel=1e-6)


@pytest.mark.parametrize("grow_buses", [None, ("18", "33")])
def test_margin_lost_is_what_adding_a_load_loses(grow_buses):
    result = nosepoint.analyze(IEEE33, grow_buses=grow_buses)
    for bus in (result.per_bus[j] for j in (0, 5, 17, 24)):
        for p, q, lost in ((1e-5, 0, bus.margin_lost_per_kw), (0, 1e-5, bus.margin_lost_per_kvar)):
            heavier = replace(IEEE33, loads=(*IEEE33.loads, Load(bus.bus, p, q)))
            after = nosepoint.find_nose(heavier, grow_buses=grow_buses).margin_percent
            assert lost == pytest.approx((result.margin_percent - after) / 0.01, rel=5e-3)


def test_only_the_chosen_loads_grow():
    nose = nosepoint.find_nose(IEEE33, grow_buses=["25", 24, "25"])
    assert nose.margin_mw == pytest.approx((nose.nose_multiplier - 1) * 0.84)
    assert nose.weakest_bus == "25"
    assert solved(IEEE33.scaled(nose.nose_multiplier * 0.9999, ["24", "25"])) is not None
    assert solved(IEEE33.scaled(nose.nose_multiplier * 1.0001, ["24", "25"])) is None
    assert nosepoint.find_nose(IEEE33, grow_buses="18").weakest_bus == "18"
    with pytest.raises(InputError, match="grow_buses is empty"):
        nosepoint.find_nose(IEEE33, grow_buses=[])


def test_find_nose_says_how_far_past_the_nose_a_feeder_is():
    for load in (1e-6, 5, 1000):
        assert nosepoint.find_nose(IEEE33.scaled(load)).nose_multiplier == pytest.approx(
            NOSE / load, rel=2e-6
        )


def test_impedance_loads_have_no_nose_but_do_reach_the_voltage_limit():
    feeder = replace(small_feeder({(0, 1): 0.1 + 0j}, {}), loads=(Load("1", 0.5, 0, 1.0),))
    result = nosepoint.analyze(feeder)
    assert (result.outcome, result.margin_percent) == ("no_nose", None)
    assert result.voltage_headroom_percent == pytest.approx(100 * ((1 / 0.9 - 1) / 0.05 - 1))


def test_json_has_the_attributes_of_the_result(run):
    record = json.loads(run("ieee33", "--load", "2", "--min-voltage", "0.8", "--json"))
    result = nosepoint.analyze(IEEE33.scaled(2), min_voltage_pu=0.8)
    keys = "buses load_mw min_voltage_pu min_voltage_bus vsi vsia nose_multiplier margin_percent"
    for key in (*keys.split(), "margin_mw", "weakest_bus", "voltage_headroom_percent"):
        assert record[key] == pytest.approx(getattr(result, key))
    assert record["nose_multiplier"] == pytest.approx(NOSE / 2, rel=1e-5)
    assert (record["version"], len(record["per_bus"])) == (1, 33)


def test_text_quotes_a_bound_only_where_it_applies(run):
    assert "262.22% (9.7414 MW)" in run()
    assert "by the theorem" in run()
    assert "no bound applies: bus" in run("matpower:case18")
    assert "no load to grow" in run("--load", "0")
    assert run("--all-buses").count("\n") == run().count("\n") + 33 - 11


def test_csv_guards_formulas_and_never_replaces_a_feeder(run, tmp_path):
    nosepoint.save(small_feeder({(0, "=$\\x$"): 0.1j}, {"=$\\x$": 1}), "feeder.json")
    rows = list(csv.DictReader(io.StringIO(run("feeder.json", "--csv"))))
    assert [row["bus"] for row in rows] == ["0", "'=$\\x$"]
    for _ in range(2):
        run("feeder.json", "--csv", "out.csv", "--plot", "pv.svg")
    assert (tmp_path / "out.csv").read_text() == run("feeder.json", "--csv")
    assert "nose: 400.0% margin" in (tmp_path / "pv.svg").read_text()
    before = (tmp_path / "feeder.json").read_text()
    assert "will not replace it" in run("--csv", "feeder.json", code=2)
    assert (tmp_path / "feeder.json").read_text() == before


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        (["--load", "5"], 3, "no solution at 18.575 MW of load; the nose is at 13.4564 MW"),
        (["--load", "-1"], 2, "at least 0"),
        (["--grow-buses", "18,99"], 2, "has no bus 99"),
        (["--plot", "curve.txt"], 2, "must end in .png"),
        (["--plot", "missing/curve.svg"], 2, "missing/curve.svg: there is no folder missing"),
        (["--json", "--csv"], 2, "cannot both go to stdout"),
    ],
)
def test_a_failure_is_one_line(run, arguments, code, cause):
    assert cause in run(*arguments, code=code)


def test_a_profile_gives_every_row_and_the_worst(run, tmp_path):
    loads = [1.0, 2.0, 4.0, 0.0, 3.0]
    lines = (f"2024-01-01 0{hour}:00,{load / 2}" for hour, load in enumerate(loads))
    (tmp_path / "day.csv").write_text("\n".join(["time,load", *lines]))
    flags = ("--profile", "day.csv", "--load", "2")
    record = json.loads(run(*flags, "--json", "--plot", "day.svg"))
    expected = [pytest.approx(NOSE / load, rel=1e-5) if load else None for load in loads]
    assert [row["nose_multiplier"] for row in record["rows"]] == expected
    assert [row["solved"] for row in record["rows"]] == [True, True, False, True, True]
    assert record["worst"] == record["rows"][2]
    assert "worst: 2024-01-01T02:00" in (tmp_path / "day.svg").read_text()
    assert "Worst row         2024-01-01T02:00" in run(*flags)
    assert run(*flags, "--csv").count("\n") == 6
    assert "are for one point" in run(*flags, "--max-voltage", "1.05", code=2)


@pytest.mark.parametrize("ties", [["33"], ["33", "34"]], ids=["radial", "meshed"])
def test_a_profile_read_before_switching_is_analysed_on_the_switched_feeder(tmp_path, ties):
    (path := tmp_path / "day.csv").write_text("time,load\n00:00,1\n01:00,1\n")
    profile = nosepoint.load_profile(path, IEEE33.switched(close=["33", "34", "35", "36", "37"]))
    feeder = IEEE33.switched(open=["7"], close=ties)
    worst = nosepoint.analyze_profile(feeder, profile).worst
    assert worst.margin_percent == pytest.approx(nosepoint.find_nose(feeder).margin_percent)


def test_a_profile_row_is_the_feeder_at_that_row(tmp_path):
    feeder = replace(IEEE33, generators=(Generator("pv", "30", 0.8, 0.1),))
    (tmp_path / "p.csv").write_text(
        "time,18 (kW),solar\n2024-06-01 12:00,300,0.5\n2024-06-01 13:00,20,2\n"
    )
    profile = nosepoint.load_profile(tmp_path / "p.csv", feeder)
    for number, row in enumerate(nosepoint.analyze_profile(feeder, profile).rows):
        point = solved(profile.feeder_at(number))
        assert row.nose_multiplier == pytest.approx(point.nose().multiplier, rel=1e-6)
        assert np.isclose(row.min_voltage_pu, point.lowest_voltage[0])
