"""Scenarios from flags and from files."""

import argparse
import json
import re
from pathlib import Path

import pytest
import yaml

from nosepoint.broker.messages.control import Ramp
from nosepoint.cli.scenario import add_scenario_arguments, scenario_from
from nosepoint.grid.errors import InputError
from nosepoint.simulator.scenario_file import MAX_BYTES, read_fields
from support.bench import Bench, ieee33
from support.checkout import ROOT
from support.odd_names import chain

DOCS = ROOT / "docs"


def from_flags(*flags, feeder=None):
    parser = argparse.ArgumentParser()
    add_scenario_arguments(parser)
    return scenario_from(parser.parse_args([*map(str, flags)]), feeder or ieee33())


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(content, name="s.yaml"):
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    return write


def with_event(event):
    return f"version: 1\nsteps: 5\nevents:\n  - {{step: 0, command: reset}}\n  - {event}\n"


@pytest.mark.parametrize(
    ("flags", "steps", "period"),
    [
        ("", None, 1),
        ("--steps 3", 3, 0),
        ("--ramp-to 2", 21, 1),
        ("--ramp-to 2 --steps 5", 5, 0),
        ("--ramp-to 2 --period 0", 21, 0),
        ("--steps 5 --period 2", 5, 2),
    ],
)
def test_defaults(flags, steps, period):
    scenario = from_flags(*flags.split())
    assert (scenario.load, scenario.steps, scenario.period) == (1, steps, period)


def test_the_flags_reach_the_plant():
    flags = "--load 0 --ramp-to 2 --steps 3 --ramp-buses 18,33 --ramp-quantity p --noise 0.01"
    bench = Bench(from_flags(*flags.split(), "--loss", 0.3)).finish()
    assert [state.load_mw for state in bench.states] == pytest.approx([0, 0.15, 0.3])
    assert {q for _, q in bench.state.loads.values()} == {0}
    assert (bench.states[0].sigma, bench.messages("faults")[0].loss) == (0.01, 0.3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--ramp-buses 18", "need --ramp-to"),
        ("--ramp-to 2 --ramp-buses 18,99", "the ramp: ieee33 has no bus 99"),
        ("--ramp-to 2 --steps 1", "needs at least 2 steps"),
        ("--scenario /no/such.yaml", "such.yaml: No such file"),
    ],
)
def test_flags_that_make_no_sense(flags, message):
    with pytest.raises(InputError, match=message):
        from_flags(*flags.split())


@pytest.mark.parametrize(("bus", "warned"), [("1", True), ("18", False)])
def test_a_ramp_that_moves_no_load_is_warned_of(bus, warned, capsys):
    from_flags("--ramp-to", 2, "--ramp-buses", bus)
    assert ("ieee33: warning: the ramp: " in capsys.readouterr().err) == warned


def test_a_flag_overrides_the_file(write):
    name = write("version: 1\nload: 2\nsteps: 9\nperiod: 3\n")
    scenario = from_flags("--scenario", name, "--load", 0, "--no-wait")
    assert (scenario.load, scenario.steps, scenario.period, scenario.wait) == (0, 9, 3, False)


def test_a_profile_gives_one_step_a_row_and_outlasts_a_collapse(write):
    rows = ["time,load,gen 33 (kW)", "2024-06-01 00:00,0.5,0"]
    name = write("\n".join([*rows, "2024-06-01 00:15,3,0", "2024-06-01 01:00,1,400"]), "p.csv")
    bench = Bench(from_flags("--profile", name, "--load", 2)).finish()
    assert [state.load_mw / 3.715 for state in bench.states] == pytest.approx([1, 6, 2])
    assert [state.load_multiplier for state in bench.states] == pytest.approx([1, 6, 2])
    assert [(s.time, s.collapsed) for s in bench.states] == [(0, False), (900, True), (3600, False)]
    assert bench.readings[2]["33"].generation_p == pytest.approx(0.4 / ieee33().base_mva)
    with pytest.raises(InputError, match="has 3 rows"):
        from_flags("--profile", name, "--steps", 4)


def test_ids_stay_as_they_were_typed(write):
    name = write(with_event("{step: 1, command: ramp, to: 1e1, buses: [007, 1.10, no, 1_0, 1:30]}"))
    buses = ("007", "1.10", "no", "1_0", "1:30")
    assert read_fields(name)["events"][1].command == Ramp(to=10, buses=buses)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("form", ["yaml", "json", "json with tabs"])
def test_every_spelling_reads_the_same(write, form, encoding):
    ramp = {"command": "ramp", "to": 1e-5, "buses": ["Süd/1", "⚡🔌"]}
    document = {"version": 1, "steps": 4, "wait": False, "events": [{"step": 3, **ramp}]}
    text = {
        "yaml": yaml.safe_dump(document, allow_unicode=True),
        "json": json.dumps(document, separators=(",", ":")),
        "json with tabs": json.dumps(document, indent="\t"),
    }[form]
    name = write(text.replace("\n", "\r\n").encode(encoding))
    scenario = from_flags("--scenario", name, feeder=chain(["source", *ramp["buses"]]))
    assert (scenario.steps, scenario.period, scenario.wait) == (4, 0, False)
    assert [event[:2] for event in scenario.events] == [(3, Ramp(**ramp))]


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        ("ramp", "an event is a mapping"),
        ("{command: pause}", "step is missing"),
        ("{step: 1.5, command: pause}", "step must be a whole number, not '1.5'"),
        ("{step: 5, command: pause}", "step 5 never comes"),
        ("{step: 1, command: rmap}", "command must be one of ramp, pause,"),
        ("{step: 1, command: [ramp]}", "command must be one of"),
        ("{step: 1, command: resume}", "a paused scenario never reaches a resume"),
        ("{step: 1, command: ramp, too: 2}", "unknown key 'too'"),
        ("{step: 1, command: ramp, to: 1,5}", "unknown key '5'"),
        ("{step: 1, command: ramp, to: yes}", "to must be a number, not 'yes'"),
        ("{step: 1, command: ramp, to: nan}", "to must be"),
        ("{step: 1, command: ramp, to: -1}", "to must be greater than or equal to 0"),
        ("{step: 1, command: ramp, to: 2, buses: {18: 2}}", "buses must be a list"),
        ("{step: 1, command: ramp, to: 2, buses: }", "buses has no value"),
        ("{step: 1, command: ramp, to: 2, buses: [99]}", "ieee33 has no bus 99"),
        ("{step: 1, command: ramp, to: 2, buses: 99}", "ieee33 has no bus 99"),
        ("{step: 1, command: fault, kind: crash, buses: 99}", "ieee33 has no bus 99"),
        ("{step: 1, command: switch, open: [1]}", "that would cut off every bus"),
        ("{step: 1, command: fault, kind: loss, value: 20}", "loss needs a value from 0 to 1"),
    ],
)
def test_a_bad_event_is_named_by_file_line_and_cause(write, event, cause):
    with pytest.raises(InputError, match=re.escape(f"s.yaml, line 5 (event 2): {cause}")):
        from_flags("--scenario", write(with_event(event)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "line 1: not a scenario"),
        ("steps: 3", "line 1: not a scenario"),
        ("# later\nversion: 2", "line 2: version '2' is unknown"),
        ("version: 1\nstep: 3", "line 2: unknown key 'step'"),
        ("version: 1\nload: 1,5", "line 2: load must be a number, not '1,5'"),
        ("version: 1\nsteps: 3\nsteps: 4", "line 3: the key 'steps' is given twice"),
        ("version: 1\nevents:\n\t- a", "line 3: not YAML or JSON: indent with spaces"),
        ('// peak\n{\n"version": 1}', "line 1: not YAML or JSON: a comment starts with #"),
        ("version: 1\nevents: [", "line 2: not YAML or JSON: expected"),
        ("version:\xa01\nsteps:\xa00", "line 2: steps must be greater"),
        ("version: 1\n---\nversion: 1", "line 2: a second document"),
        ("version: &a 1\nsteps: *a", "line 2: aliases"),
        ("version: !!python/name:len 1", "line 1: tags"),
        ("version: 1\n\x07", "line 2: a control character"),
        ('version: "\\ud800"', "not YAML or JSON"),
        ('version: "\\UFFFFFFFF"', "not YAML or JSON"),
        ("[" * 10_000, "nested more than"),
        ("#" * (MAX_BYTES + 1), "larger than the limit of 1 MB"),
    ],
    ids=lambda text: ascii(text[:30]),
)
def test_a_bad_file_gets_one_line(write, text, message):
    with pytest.raises(InputError, match=rf"^s\.yaml.*{re.escape(message)}[^\n]*$"):
        read_fields(write(text))


def test_events_are_checked_in_the_order_of_their_steps(write):
    cutting, ramping = "command: switch, open: [1]", "command: ramp, to: 2, buses: [99]"
    text = "version: 1\nevents:\n- {step: %d, " + cutting + "}\n- {step: %d, " + ramping + "}"
    with pytest.raises(InputError, match=r"line 4 \(event 2\): ieee33 has no bus 99"):
        from_flags("--scenario", write(text % (2, 1)))
    with pytest.raises(InputError, match=r"line 3 \(event 1\): that would cut off every bus"):
        from_flags("--scenario", write(text % (1, 2)))


def test_the_examples_do_what_they_say():
    def play(name):
        return Bench(from_flags("--scenario", DOCS / "examples" / name)).finish()

    assert play("evening-peak.yaml").state.collapsed
    supplied = [len(state.loads) for state in play("reconfiguration.yaml").states]
    assert supplied == [32, 32, 27, 27, 32, 32, 32, 32]
    bad_day = play("bad-day.json")
    assert any(faults.dead == {"7"} for faults in bad_day.messages("faults"))
    assert (bad_day.network.faults.loss, bad_day.state.bad_meters) == (0, {})
