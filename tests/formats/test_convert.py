"""Our JSON format, the writers, and the command."""

import contextlib
import csv
import io
import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import nosepoint
from nosepoint import Bus, Feeder, Generator, Line, Load, Shunt, Source
from nosepoint.cli.main import main
from nosepoint.grid.formats import dumps
from nosepoint.grid.formats.cells import csv_line, unguarded
from nosepoint.grid.formats.matpower.case import read_m
from nosepoint.grid.synthetic import FEATURES, random_feeder
from support.outside_nets import outside_feeder
from support.reading import assert_same_equipment, damaged, refusal, seeded, written
from support.reference import load_case

TRICKY = [
    "=1+1",
    "-x",
    "'",
    "'=a",
    "a,b",
    'q"q',
    "a;b",
    "NA",
    "007",
    "0",
    "Total",
    "# 1",
    "%",
    "to",
    "a b c d",
]
IDS = st.sampled_from(TRICKY) | st.text("aZü09_.;,'\"=+@%]", min_size=1, max_size=4)
NUMBERS = st.floats(-100, 100).map(lambda x: x if abs(x) > 1e-9 else 0.0)
SIZES = st.floats(0.001, 100)


@st.composite
def feeders(draw):
    """Any connected network, with every field in use. It need not have a solution."""
    ids = draw(st.lists(IDS, min_size=2, max_size=5, unique=True))
    bus, maybe = st.sampled_from(ids), st.none() | SIZES
    level = draw(st.sampled_from([st.just(12.66), st.none(), maybe]))
    costs = st.lists(NUMBERS, max_size=3).map(tuple)
    limits = (maybe.map(lambda x: x and -x), maybe, maybe, maybe, costs)
    ends = [(draw(st.sampled_from(ids[:k])), ids[k], True, True) for k in range(1, len(ids))]
    ends += [(ids[-1], ids[0], draw(st.booleans()), draw(st.booleans()))] * draw(st.integers(0, 1))
    names = draw(st.lists(IDS, min_size=len(ends), max_size=len(ends), unique=True))
    lines = []
    for name, (start, end, *closed) in zip(names, ends, strict=True):
        values = draw(st.tuples(NUMBERS, NUMBERS, NUMBERS, NUMBERS, SIZES, NUMBERS))
        pair = (start, end) if draw(st.booleans()) else (end, start)
        lines.append(Line(name, *pair, *values, *closed, draw(maybe)))

    def some(kind, *fields, least=0, key=None):
        return tuple(
            draw(st.lists(st.builds(kind, *fields), min_size=least, max_size=3, unique_by=key))
        )

    return Feeder(
        "feeder",
        draw(SIZES),
        tuple(Bus(name, draw(level), draw(maybe), draw(maybe)) for name in ids),
        tuple(lines),
        some(Source, bus, SIZES, NUMBERS, *limits, least=1, key=lambda source: source.bus),
        some(Load, bus, SIZES, *[NUMBERS] * 5),
        some(Generator, IDS, bus, NUMBERS, NUMBERS, maybe, *limits, key=lambda unit: unit.id),
        some(Shunt, IDS, bus, NUMBERS, NUMBERS, key=lambda shunt: shunt.id),
    )


def round_trip(feeder, path):
    notes = nosepoint.save(feeder, path)
    return nosepoint.load(path), "\n".join(notes)


@seeded(100)
@given(feeder=feeders())
def test_json_and_csv_hold_everything(tmp_path, feeder):
    assert round_trip(feeder, tmp_path / "f.json") == (feeder, "")
    try:
        back, notes = round_trip(feeder, tmp_path / "f.csv")
    except nosepoint.InputError as error:
        assert "would read back differently" in str(error)  # noqa: PT017
    else:
        assert_same_equipment(back, feeder)
        assert not notes


@seeded(40)
@given(st.integers(0, 10**6), st.sets(st.sampled_from(FEATURES)), st.integers(1, 2))
def test_matpower_keeps_the_power_flow_or_refuses(tmp_path, seed, features, sources):
    feeder = random_feeder(15, seed, features=features, sources=sources)
    if any(x.p_impedance or x.p_current or x.q_impedance or x.q_current for x in feeder.loads):
        assert "voltage-dependent" in refusal(feeder, nosepoint.save, tmp_path / "refused.m")
        assert not (tmp_path / "refused.m").exists()
        feeder = replace(feeder, loads=tuple(Load(x.bus, x.p_mw, x.q_mvar) for x in feeder.loads))
    back, notes = round_trip(feeder, tmp_path / "f.m")
    before, after = nosepoint.power_flow(feeder), nosepoint.power_flow(back)
    assert after.voltages == pytest.approx(
        before.voltages, abs=1e-6 if "x = 1e-07" in notes else 1e-12
    )
    assert back == feeder or notes
    assert nosepoint.find_nose(back).nose_multiplier == pytest.approx(
        nosepoint.find_nose(feeder).nose_multiplier, rel=1e-5
    )


@pytest.mark.parametrize("name", ["case4_dist", "case16ci", "case30", "case118"])
def test_a_matpower_case_comes_back_whole(tmp_path, name):
    feeder = load_case(name)
    assert round_trip(feeder, tmp_path / "f.m")[0] == feeder
    assert_same_equipment(round_trip(feeder, tmp_path / "f.csv")[0], feeder)


def test_odd_ids_survive_matpower(tmp_path):
    lines = tuple(Line(name, TRICKY[0], name, 0.1, 0.1) for name in TRICKY[1:])
    feeder = Feeder("it's", 1.0, tuple(map(Bus, TRICKY)), lines, (Source(TRICKY[0]),), credit="us")
    assert round_trip(feeder, tmp_path / "2 odd.m")[0] == feeder
    assert (tmp_path / "2 odd.m").read_text().startswith("function mpc = case2_odd\n")


@pytest.mark.parametrize("name", ["cigre-mv-all", "cigre-lv"])
def test_an_outside_solver_reads_our_matpower_case(tmp_path, name):
    from pandapower.converter.pypower import from_ppc

    from support.outside_nets import solved

    feeder = outside_feeder(name)
    nosepoint.save(feeder, tmp_path / "f.m")
    matrices = read_m((tmp_path / "f.m").read_text(), "").matrices
    case = {key: np.array(matrices[key]) for key in ("bus", "gen", "branch")}
    net = solved(
        from_ppc({**case, "baseMVA": feeder.base_mva}), trafo_model="pi", tolerance_mva=1e-7
    )
    assert net.res_bus.vm_pu.to_numpy() == pytest.approx(
        nosepoint.power_flow(feeder).voltage_pu, abs=1e-6
    )


@given(st.lists(st.text("=+-@'\t\r\n ;,\"a1", min_size=1), min_size=1, max_size=3))
@seeded(100)
def test_text_in_csv_stays_text(texts):
    (cells,) = csv.reader(io.StringIO(csv_line([*texts, -1.5, None]), newline=""))
    assert cells[-2:] == ["-1.5", ""]
    assert [unguarded(cell) for cell in cells[:-2]] == texts
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells[:-2])


SMALL = dumps(random_feeder(3, features=FEATURES))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version": 1', '"version": 3', "format version 3"),
        ('"r_pu"', '"r_ohm"', "lines, entry 1: unknown key 'r_ohm'"),
        ('"base_mva": 10.0', '"base_mva": "10"', "base_mva must be a number"),
        ('"base_mva": 10.0', '"base_mva": NaN', "base_mva must be positive"),
        ('"base_mva": 10.0', '"base_mva": 1, "base_mva": 10', "given twice"),
        ('"base_mva": 10.0,', '"base_mva": 10.0', "line 6, column 3: not valid JSON"),
        ('"format"', '"kind"', "neither a pandapower net"),
        (SMALL, "[" * 100_000, "nested too deeply"),
        (SMALL, " \n", "the file is empty"),
    ],
    ids=lambda text: text[:20],
)
def test_faults_in_json_are_named(tmp_path, old, new, cause):
    assert cause in refusal(written(tmp_path, SMALL.replace(old, new)))


@seeded(100)
@given(text=damaged(SMALL, ["null", "[]", "{}", '"', "true", "1e999", "9" * 400, "-", "\\ud800"]))
def test_damaged_json_loads_or_is_refused(tmp_path, text):
    with contextlib.suppress(nosepoint.InputError):
        nosepoint.load(written(tmp_path, text))


def test_convert_writes_a_file_and_keeps_an_existing_one(tmp_path, capsys):
    table, target = str(tmp_path / "f.csv"), str(tmp_path / "f.m")
    assert main(["convert", "ieee33", table]) == 0
    assert "no place for the credit" in capsys.readouterr().err
    assert main(["convert", table, "--base-kv", "12.66", target]) == 0
    out, err = capsys.readouterr()
    assert not out
    assert "f: read a table: 33 buses, 37 lines (5 open)" in err
    assert main(["convert", "ieee69", "-o", target]) == 2
    assert_same_equipment(nosepoint.load(target), nosepoint.load("ieee33"))
    assert main(["convert", "ieee69", "-o", target, "--force"]) == 0
    assert len(nosepoint.load(target).buses) == 69
    assert main(["convert", "ieee69", str(tmp_path / "f.xlsx")]) == 2
    assert main(["convert", "ieee69", str(tmp_path / "missing" / "f.m")]) == 2
    assert sorted(path.name for path in tmp_path.iterdir()) == ["f.csv", "f.m"]


def test_convert_prints_data_alone_and_cleans_its_notes(tmp_path, capsys):
    path = written(tmp_path, json.dumps(json.loads(SMALL) | {"notes": ["a\x1b[2Jb"]}))
    assert main(["convert", str(path)]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["lines"] == json.loads(SMALL)["lines"]
    assert err.endswith(": a [2Jb\n")
