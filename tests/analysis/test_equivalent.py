"""No path shows the margin of a circuit's balanced equivalent without saying so."""

import json
from dataclasses import replace

import pytest

import nosepoint
from nosepoint.analysis.formulations.choice import formulate
from nosepoint.cli.main import main

pytestmark = pytest.mark.filterwarnings("error:.*phases are dropped")

# The second is the reference table's.
BOTH = "its load margin is 285.89%, and that of the unbalanced circuit is 201.80%"
COMMANDS = [
    "indices ieee13 --only vsi",
    "study pv ieee13",
    "study qv ieee13",
    "study compare ieee13 --only vsi --steps 3",
    "plan region ieee13 --buses 675,634 --rays 3",
    pytest.param(
        "plan dispatch ieee13 --generator 675:1:1: --weight 0", marks=pytest.mark.exhaustive
    ),
    pytest.param("study determinant-index ieee13 --instances 1", marks=pytest.mark.exhaustive),
    pytest.param("study reactive-stress ieee13 --instances 1", marks=pytest.mark.exhaustive),
]


def output(capsys, command):
    assert main(command.split()) in (0, 1)
    return capsys.readouterr()


@pytest.mark.parametrize("command", COMMANDS)
def test_text_and_json_give_both_margins(command, capsys):
    assert BOTH in " ".join(output(capsys, command).out.split())
    record = json.loads(output(capsys, f"{command} --json").out)
    record = record.get("vsi", record)
    mark = record.get("balanced_equivalent") or record["balanced_equivalents"]["ieee13"]
    assert mark["true_margin_percent"] == pytest.approx(201.799, abs=1e-2)
    assert mark["balanced_margin_percent"] == pytest.approx(285.89, abs=1e-2)


@pytest.mark.parametrize("command", ["study pv ieee13 --csv", "convert ieee13 --to csv"])
def test_a_table_on_stdout_has_the_warning_beside_it(command, capsys):
    assert BOTH in output(capsys, command).err


def test_a_plot_carries_it(capsys, tmp_path):
    assert main(["study", "pv", "ieee13", "--plot", str(tmp_path / "pv.svg")]) == 0
    assert "this is a balanced equivalent" in (tmp_path / "pv.svg").read_text()


def test_each_record_of_a_run_on_the_equivalent_carries_it(capsys):
    command = "run ieee13 --virtual --steps 1 --json"
    assert json.loads(output(capsys, command).out)["warnings"] == []
    record = json.loads(output(capsys, f"{command} --balanced").out)
    assert "this is a balanced equivalent" in record["warnings"][0]


def test_reactive_stress_carries_it():
    feeder = nosepoint.load("ieee13")
    stress = nosepoint.indices(feeder)["reactive_stress"]  # its switch has no reactance
    assert stress.value is None
    assert "resistance alone" in stress.reason
    lines = [replace(line, x_pu=max(line.x_pu, 1e-6)) for line in feeder.lines]
    stress = nosepoint.reactive_stress(replace(feeder.balanced(), lines=tuple(lines)))
    assert "this is a balanced equivalent" in repr(stress)
    assert nosepoint.reactive_stress(nosepoint.load("ieee33")).balanced_equivalent is None


def test_an_equivalent_that_was_asked_for_is_marked_too(capsys):
    record = json.loads(output(capsys, "analyze ieee13 --balanced --json").out)
    assert record["balanced_equivalent"]["balanced_margin_percent"] == record["margin_percent"]
    assert "this is a balanced equivalent" in output(capsys, "analyze ieee13 --balanced").out
    assert json.loads(output(capsys, "analyze ieee13 --json").out)["balanced_equivalent"] is None


@pytest.mark.parametrize("plan", ["shed ieee13", "outages ieee13 --kinds capacitor"])
def test_a_plan_on_the_equivalent_is_marked(plan, capsys):
    mark = json.loads(output(capsys, f"plan {plan} --balanced --json").out)["balanced_equivalent"]
    assert mark["balanced_margin_percent"] == pytest.approx(285.89, abs=1e-2)
    assert json.loads(output(capsys, f"plan {plan} --json").out)["balanced_equivalent"] is None


def test_the_curve_of_acting_regulators_has_no_long_chord():
    loads, _ = formulate(nosepoint.load("ieee13"), regulators="act").phase_curves()
    assert 0 <= min(loads[1:] - loads[:-1]) <= max(loads[1:] - loads[:-1]) < 0.6
