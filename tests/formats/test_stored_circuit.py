import json
import random

import pytest

import nosepoint
from nosepoint.grid.formats import dumps, files
from nosepoint.grid.phases import flow, indices, margin
from support.circuits import IEEE13, UNBALANCED, loaded


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.exhaustive] * ("NEV" not in name))
        for name in UNBALANCED
    ],
)
def test_a_circuit_comes_back_whole(name, tmp_path):
    feeder = loaded(name)
    assert nosepoint.save(feeder, tmp_path / "saved.json") == ()
    again = nosepoint.load(tmp_path / "saved.json")
    assert again.circuit == feeder.circuit
    assert (again, again.notes) == (feeder, feeder.notes)
    assert nosepoint.load(tmp_path / "saved.json", balanced=True) == feeder.balanced()


def test_only_a_circuit_needs_version_2():
    feeder = nosepoint.load("ieee13")
    assert [json.loads(dumps(one))["version"] for one in (feeder, feeder.balanced())] == [2, 1]


def test_ieee13_gives_the_published_row():
    row, circuit = UNBALANCED[IEEE13], nosepoint.load("ieee13").circuit
    state = flow.solve(circuit)
    assert flow.lowest(state)[1] == pytest.approx(float(row["min_voltage_pu"]), abs=1e-6)
    assert indices.log_det(state) == pytest.approx(float(row["log_det"]), abs=1e-5)
    assert margin.find_nose(circuit).multiplier == pytest.approx(3.01799, abs=1e-5)


def test_ieee13_has_the_names_places_and_controls_of_the_opendss_circuit():
    ours, theirs = nosepoint.load("ieee13").circuit, loaded(IEEE13).circuit
    assert set(ours.buses) == set(theirs.buses)
    assert (ours.loads, ours.regulators) == (theirs.loads, theirs.regulators)
    assert len(ours.elements) == len(theirs.elements)
    for element in theirs.elements:
        assert ours.element(element.id).admittance() == pytest.approx(element.admittance())


@pytest.mark.parametrize("suffix", [".csv", ".m"])
def test_other_formats_say_that_they_lose_the_phases(suffix, tmp_path):
    notes = nosepoint.save(loaded("ieee/4Bus-YY-Bal/4Bus-YY-Bal.DSS"), tmp_path / f"out{suffix}")
    assert any(note.startswith("warning") and "cannot hold phases" in note for note in notes)


def test_a_file_too_large_to_read_is_not_written(tmp_path, monkeypatch):
    feeder = nosepoint.load("ieee13")
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 1000)
    with pytest.raises(nosepoint.InputError, match="can be read back"):
        nosepoint.save(feeder, tmp_path / "large.json")
    assert not list(tmp_path.iterdir())


def edited(tmp_path, path, value):
    entry = document = json.loads(dumps(nosepoint.load("ieee13")))
    for key in path[:-1]:
        entry = entry[key]
    entry[path[-1]] = value
    (tmp_path / "edited.json").write_text(json.dumps(document))
    return tmp_path / "edited.json"


def test_a_whole_number_may_have_a_point(tmp_path):
    path = edited(tmp_path, ["loads", 1, "legs"], [[2.0, 0.0]])
    assert repr(nosepoint.load(path).circuit.loads[1].legs) == "((2, 0),)"


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (["version"], 3, "reads versions 1 to 2"),
        (["version"], 1, "unknown key 'balanced_equivalent'"),
        (["buses", 2, "phases"], list(range(1, 200)), "buses, entry 3: .* at most 128"),
        (["elements", 5, "series", "g", 0], [1], "entry 6: series: g and b must be square"),
        (["elements", 5, "series", "b", 0, 0], float("nan"), "entry 6: series is not finite"),
        (["elements", 5, "series", "place"], "each", "place is between or each_end"),
        (["elements", 5, "kind"], "Transformer", "kind is one of line, transformer"),
        (["elements", 5, "terminals", 0, "open"], [4], "opens one that it lacks"),
        (["loads", 1, "legs"], [[1]], "loads, entry 2: legs must hold pairs"),
        (["loads", 1, "legs"], [[4, 0]], "load.634a: there is no bus 634 with the legs"),
        (["loads", 1, "p_law"], [], "a law needs at least one pair"),
        (["regulators", 0, "winding"], 3, "no such winding"),
        (["regulators", 0, "tap_count"], 0, "tap_count must be positive"),
    ],
)
def test_a_fault_is_named_with_its_place(path, value, message, tmp_path):
    with pytest.raises(nosepoint.InputError, match=f"edited.json: .*{message}"):
        nosepoint.load(edited(tmp_path, path, value))


@pytest.mark.parametrize("seed", range(60))
def test_any_wrong_value_is_solved_or_refused_in_one_line(seed, tmp_path):
    rng, entry, path = random.Random(seed), json.loads(dumps(nosepoint.load("ieee13"))), []
    while isinstance(entry, dict | list) and (len(path) < 3 or rng.random() < 0.6):
        path.append(rng.choice(list(entry) if isinstance(entry, dict) else range(len(entry))))
        entry = entry[path[-1]]
    value = rng.choice([None, True, -1, 0, 7, 10**400, float("inf"), "", "a\nb", [], [[]], {}])
    refusal = ""
    try:
        flow.solve(nosepoint.load(edited(tmp_path, path, value)).circuit)
    except nosepoint.InputError as error:
        refusal = str(error)
    assert "\n" not in refusal
