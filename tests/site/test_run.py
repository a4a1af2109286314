"""``run`` and ``demo`` as real processes."""

import json
import re
import signal
import socket
import urllib.request

import pytest

from nosepoint.broker.discovery import local_runs
from nosepoint.cli.main import main
from support.processes import gone
from support.reference import RADIAL, case_argument
from support.waiting import until

SMALL = case_argument("case12da")
DESIGNED_KEYS = {
    *("step", "load_multiplier", "load_mw", "status", "verdict", "alarm", "agents", "reporting"),
    *("messages", "seconds", "vsia", "vsi", "margin_percent", "weakest_bus"),
}


def one_line(capsys):
    (line,) = [text for text in capsys.readouterr().err.splitlines() if "nosepoint:" in text]
    return line


def test_a_ramp_to_collapse_prints_a_line_a_step_and_leaves_nothing(spawn):
    run = spawn(
        "run",
        "--port",
        0,
        "--workers",
        2,
        "--ramp-to",
        4,
        "--steps",
        4,
        "--json",
        env={"PYTHONPROFILEIMPORTTIME": "1"},
    )
    run.expect("broker: mqtt://127.0.0.1:")
    children = run.descendants()
    assert run.wait() == 0, run.stderr
    assert len(children) == 3
    assert " numba\n" not in run.stderr, "loading it stalls the plant in mid-run"
    assert all(map(gone, children))
    assert [(r["step"], r["load_multiplier"], r["status"]) for r in run.records] == [
        (0, 1, "ok"),
        (1, 2, "ok"),
        (2, 3, "ok"),
        (3, 4, "collapsed"),
    ]
    first = run.records[0]
    assert first.keys() >= DESIGNED_KEYS
    assert (first["verdict"], first["reporting"], first["weakest_bus"]) == ("agree", 33, "18")
    assert first["vsia"]["max"] == pytest.approx(RADIAL["case33bw"]["vsia"], abs=1e-7)


def test_a_virtual_run_depends_on_its_seed_alone(spawn, capsys):
    flags = ["run", SMALL, "--virtual", "--steps", "3", "--loss", "0.2", "--noise", "0.001"]
    other_process = spawn(*flags, "--json", "--seed", 7, env={"PYTHONHASHSEED": "1"})
    outputs = []
    for seed in ("7", "8"):
        assert main([*flags, "--json", "--seed", seed]) == 0
        outputs.append(capsys.readouterr().out)
    assert other_process.wait() == 0
    assert other_process.stdout == outputs[0] != outputs[1]
    assert len(outputs[0].splitlines()) == 3


def test_the_demo_passes_through_every_alarm_to_collapse(capsys):
    assert main(["demo", SMALL, "--virtual", "--no-web"]) == 0
    states = [line.split()[4] for line in capsys.readouterr().out.splitlines()]
    assert list(dict.fromkeys(states)) == ["normal", "violated", "warning", "critical", "collapsed"]


def test_a_lagging_margin_names_its_step_and_a_late_agent_is_not_called_unreachable(capsys):
    flags = ["run", "--virtual", "--ramp-to", "3.6", "--steps", "6", "--no-wait", "--period"]
    assert main([*flags, "0.1"]) == 0
    lines = capsys.readouterr().out
    assert re.search(r"^step 4 .* margin  41.5% at step 3 ", lines, re.MULTILINE)
    assert "no result in time" in lines
    assert "unreachable" not in lines


def test_a_demo_of_some_buses_reaches_their_nose_from_any_load(capsys):
    flags = ["--load", "0.5", "--ramp-buses", "12", "--steps", "3", "--period", "0", "--web", "0"]
    assert main(["demo", SMALL, "--virtual", "--json", *flags]) == 0
    assert json.loads(capsys.readouterr().out.splitlines()[-1])["status"] == "collapsed"


def test_two_runs_are_found_and_steered_apart_and_end_cleanly(spawn, capsys):
    demo = spawn("demo", SMALL, "--port", 0, "--web", 0, "--steps", 9999, "--ramp-to", 1, "--json")
    until(lambda: demo.records or not demo.running)
    address = re.search(r"http://\S+", demo.stderr)[0]
    with urllib.request.urlopen(address, timeout=60) as page:
        assert b"nosepoint" in page.read()
    assert main(["ramp", "--to", "2"]) == 0
    until(lambda: demo.records[-1]["load_multiplier"] == 2)

    run = spawn("run", SMALL, "--port", 0, "--site", "other", "--json")
    until(lambda: run.records or not run.running)
    assert main(["ramp", "--to", "3"]) == 2
    assert "several feeders are running" in one_line(capsys)
    assert main(["ramp", "--to", "3", "--site", "other"]) == 0
    until(lambda: run.records[-1]["load_multiplier"] == 3)
    assert demo.records[-1]["load_multiplier"] == 2

    children = demo.descendants() + run.descendants()
    demo.kill()
    run.signal(signal.SIGINT)
    assert run.wait() == 0
    assert "Traceback" not in run.stderr
    until(lambda: all(map(gone, children)))
    assert local_runs() == []


def test_a_run_outlives_its_helpers_and_stops_on_sigterm(spawn):
    run = spawn("run", SMALL, "--port", 0, "--period", 0.2, "--steps", 99999, "--json")
    until(lambda: run.records or not run.running)
    for name in ("broker", "agents"):
        next(child for child in run.descendants() if child.cmdline()[-1] == name).kill()
        run.expect(f"the {name} process was killed; starting it again")
        seen = len(run.records)
        until(lambda seen=seen: any(r["verdict"] == "agree" for r in run.records[seen + 1 :]))
    children = run.descendants()
    run.signal(signal.SIGTERM)
    assert run.wait() == 130
    assert all(map(gone, children))
    assert "Traceback" not in run.stderr


def test_a_second_run_on_a_site_is_refused_until_the_first_has_gone(broker, site, spawn, capsys):
    flags = ["run", SMALL, "--broker", broker.url, "--site", site, "--json"]
    first = spawn(*flags)
    until(lambda: first.records or not first.running)
    assert main([*flags, "--steps", "1"]) == 1
    assert f"another run is using site '{site}'" in one_line(capsys)
    assert not any(record["warnings"] for record in first.records)

    children = first.descendants()
    first.kill()
    until(lambda: all(map(gone, children)))
    assert main([*flags, "--steps", "1", "--load", "2"]) == 0
    assert json.loads(capsys.readouterr().out)["load_multiplier"] == 2


def test_the_printed_commands_carry_the_login_but_no_password(tmp_path, capsys):
    (secret := tmp_path / "password").write_text("hunter2-hunter2")
    login = ["--username=me", f"--password-file={secret}"]
    assert main(["run", "--port", "0", "--steps", "1", "--heartbeat", "2", *login]) == 0
    told = capsys.readouterr().err
    assert told.count(" ".join(login)) == 2
    assert "hunter2" not in told


def test_a_disagreement_is_exit_code_1(monkeypatch, capsys):
    from nosepoint.agents.agent import Agent

    def lying_poll(self, now, poll=Agent.poll):
        return [
            out._replace(message=out.message.model_copy(update={"vsia": -0.5}))
            if out.address == ("estimate", "5", None)
            else out
            for out in poll(self, now)
        ]

    monkeypatch.setattr(Agent, "poll", lying_poll)
    assert main(["run", SMALL, "--virtual", "--steps", "2", "--json"]) == 1
    assert one_line(capsys) == "nosepoint: agents and checker disagreed at 2 of 2 steps"


@pytest.mark.parametrize("transport", [["--virtual"], ["--port", "0"]])
def test_no_solution_at_the_start_is_exit_code_3(transport, capsys):
    assert main(["run", "--load", "4", "--steps", "1", *transport]) == 3
    assert "no power flow solution" in one_line(capsys)


@pytest.mark.parametrize("command", ["run", "broker"])
def test_a_busy_port_is_one_line(command, capsys):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        port = holder.getsockname()[1]
        assert main([command, "--port", str(port)]) == 1
    assert one_line(capsys) == f"nosepoint: cannot listen on port {port} of 127.0.0.1: it is in use"


@pytest.mark.parametrize("command", ["run", "plant", "agents", "checker"])
def test_an_unreachable_broker_is_one_line(command, capsys):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"mqtt://127.0.0.1:{deaf.getsockname()[1]}"
        assert main([command, "--broker", url, "--wait", "0"]) == 1
    assert one_line(capsys).startswith(f"nosepoint: cannot reach the broker at {url}: ")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("run --virtual --ramp-too 3", "--ramp-too (see 'nosepoint run --help')"),
        ("run --virtual --workers 2", "--virtual takes no"),
        ("run --broker mqtt://127.0.0.1:1 --port 0", "--broker replaces"),
        ("run --broker http://127.0.0.1:1", "mqtt://HOST:PORT"),
        ("run --broker mqtt://127.0.0.1:99999", "mqtt://HOST:PORT"),
        ("run --broker mqtt://me:hunter2@127.0.0.1:1", "NOSEPOINT_PASSWORD"),
        ("run --broker mqtt://127.0.0.1:1 --ca-file x", "mqtts://"),
        ("run --virtual --warning 4 --critical 5", "above the warning"),
        ("run ieee13 --virtual --balanced --regulators act", "which --balanced sums"),
        ("analyze ieee13 --balanced --grow-phase 1", "--grow-phase needs the phases"),
        ("run --virtual --tolerance 0", "at least 1e-09"),
        ("run --port 0 --bind 0.0.0.0", "--allow-anonymous"),
        ("broker --port 0 --bind 0.0.0.0", "--allow-anonymous"),
        ("broker --port 0 --username me", "needs a password"),
        ("agents --shard 0/2", "I from 1 to N"),
        ("agents --shard 1/34", "too few for 34 shards"),
        ('agent {"id":"1"} --site s', "SPEC: base_mva: Field required"),
        ('agent {"id":"1","parent":"1","base_mva":1} --site s', "must all be different"),
        ('agent {"id":"1","source":true,"base_mva":1}', "--site"),
        ("agent missing.json --site s", "missing.json: No such file"),
    ],
)
def test_bad_flags_are_one_line_and_exit_code_2(arguments, cause, capsys):
    assert main(arguments.split()) == 2
    line = one_line(capsys)
    assert cause in line
    assert "hunter2" not in line
