"""The demo as the README shows it: on a terminal, and beside ``mosquitto_sub``."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import urllib.request

import pytest

from support.checkout import ROOT
from support.reference import case_argument
from support.waiting import TIMEOUT, until

SMALL = case_argument("case12da")
pty = pytest.importorskip("pty")


def asked(address, command=None):
    body = command and json.dumps(command).encode()
    request = urllib.request.Request(address, body, {"Content-Type": "application/json"})
    with urllib.request.urlopen(request, timeout=TIMEOUT) as answer:
        return json.load(answer)


@pytest.mark.exhaustive
def test_on_a_terminal_it_comes_back_from_collapse_and_stays_steerable():
    command = [sys.executable, "-m", "nosepoint", "demo", SMALL, "--virtual", "--web", "0"]
    environment = {key: value for key, value in os.environ.items() if key != "CI"}
    screen, terminal = pty.openpty()
    os.set_blocking(screen, False)
    streams = {"stdin": terminal, "stdout": terminal, "stderr": subprocess.PIPE}
    with (
        open(screen, "rb", buffering=0) as shown,
        subprocess.Popen([*command, "--period", "0"], env=environment, **streams) as demo,
    ):

        def frame():
            shown.read()
            return asked(f"{address}api/frame")

        try:
            address = next(line for line in demo.stderr if b"http" in line).split()[1].decode()
            until(lambda: len(frame()["history"]["points"]) > 44)
            states = [point["state"] for point in frame()["history"]["points"]]
            assert (states[29], states[44]) == ("collapsed", states[0])
            assert asked(f"{address}api/control", {"command": "ramp", "to": 2})["accepted"]
            until(lambda: frame()["scene"]["headline"]["load_multiplier"] == 2)
            demo.send_signal(signal.SIGINT)
            until(lambda: shown.read() is None and demo.poll() is not None)
            assert demo.returncode == 0
        finally:
            demo.kill()
            os.close(terminal)


def test_the_readmes_subscription_shows_the_distance_falling(spawn):
    if not (shutil.which("mosquitto_sub") or os.environ.get("CI")):
        pytest.skip("mosquitto_sub is not installed")
    readme = (ROOT / "README.md").read_text("utf-8")
    flags = re.search(r"^python3 scripts/run.py (demo .*)", readme, re.MULTILINE)[1].split()
    subscribe = re.search(r"^mosquitto_sub (.*)", readme, re.MULTILINE)[1]
    demo = spawn(*flags, "--port", 0, "--no-web", "--heartbeat", 1)
    demo.expect("watch it")
    port = re.search(r"mqtt://127.0.0.1:(\d+)", demo.stderr)[1]
    distances = []
    while len(set(distances)) < 3:
        line = f"mosquitto_sub -h 127.0.0.1 -p {port} -C 4 {subscribe}"
        heard = subprocess.check_output(["sh", "-c", line], text=True, timeout=TIMEOUT)
        found = re.findall(
            r'^"progress":{"step":0,"converging":\d+,"distance":([\d.e-]+)$', heard, re.M
        )
        distances += map(float, found)
        assert '"step":2' not in heard
    assert distances[-1] < max(distances)
