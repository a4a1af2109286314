"""The web server, on loopback, with a stand-in for the plant."""

import asyncio
import contextlib
import http.client
import json
import socket
from urllib.parse import urlencode

import pytest
from prometheus_client.parser import text_string_to_metric_families

from nosepoint.broker.messages.control import Ack
from nosepoint.broker.topics import Address
from nosepoint.cli.main import main
from nosepoint.dashboard.web import commands
from nosepoint.dashboard.web.access import TOKEN_VARIABLE, Access
from nosepoint.dashboard.web.app import build_app
from nosepoint.dashboard.web.server import listen, serving
from nosepoint.grid.errors import InputError
from support.boards import Stage, parents_of
from support.waiting import eventually

TOKEN = "a-token-for-tests"
PAUSE = b'{"command": "pause"}'


class Served:
    def __init__(self, stage, port):
        self.stage, self.port, self.heard, self.lose = stage, port, [], 0

    async def answer_as_the_plant(self):
        while True:
            for _, command in self.stage.viewer.poll(0):
                self.heard.append(command.root)
                if len(self.heard) > self.lose:
                    ack = Ack(id=command.root.id, accepted=True, detail="done")
                    self.stage.viewer.receive(Address("ack"), ack, 0)
            await asyncio.sleep(0.005)

    async def ask(self, path, body=None, **headers):
        def request():
            with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port)) as link:
                sent = {key.replace("_", "-"): value for key, value in headers.items()}
                sent = {"content-type": "application/json"} | sent
                link.request("POST" if body else "GET", path, body, sent)
                response = link.getresponse()
                return response.status, response.read().decode()

        return await asyncio.to_thread(request)

    async def frame(self, cursor=()):
        return json.loads((await self.ask(f"/api/frame?{urlencode(cursor)}"))[1])


@contextlib.asynccontextmanager
async def served(buses=3, **access):
    stage = Stage(parents_of(buses)).draw()
    stage.step(0)
    with listen("127.0.0.1", 0) as listener:
        site = Served(stage, listener.getsockname()[1])
        async with serving(build_app(stage.viewer, "site", Access(**access)), listener):
            plant = asyncio.create_task(site.answer_as_the_plant())
            yield site
            plant.cancel()


async def test_a_frame_holds_only_what_the_browser_lacks():
    async with served() as site:
        first = await site.frame()
        assert first["feeder"]["parents"] == [["0", None], ["1", "0"], ["2", "1"]]
        assert first["history"]["whole"]
        for step in (1, 2, 3):
            site.stage.step(step)
        second = await site.frame(first["cursor"])
        assert "feeder" not in second
        assert second["scene"]["headline"]["step"] == 3
        assert [point["step"] for point in second["history"]["points"]] == [1, 2, 3]
        site.stage.now += 5
        third = await site.frame(second["cursor"])
        assert third["scene"]["words"]["state"] == "unknown"
        restarted = await site.frame(third["cursor"] | {"server": "another"})
        assert len(restarted["history"]["points"]) == 4
        assert "feeder" in restarted


async def test_only_the_figures_that_changed_are_sent_if_asked():
    async with served(buses=1000) as site:
        assert len((await site.frame())["scene"]["board"]["estimates"]) == 1000
        first = await site.frame({"changes": 1})
        assert "estimates" not in first["scene"]["board"]
        assert len(first["agents"]["columns"]["voltage_pu"]["values"]) == 1000
        site.stage.step(1)
        second = await site.frame(first["cursor"] | {"changes": 1})
        assert second["agents"]["columns"] == {"step": {"all": 1}, "margin_step": {"all": 1}}
        site.stage.estimate("7", 1, voltage_pu=0.5)
        site.stage.wait(0.9)
        third = await site.frame(second["cursor"] | {"changes": 1})
        assert third["agents"]["columns"]["voltage_pu"] == {"at": [7], "values": [0.5]}
        site.stage.wait(0.9)
        assert "agents" not in await site.frame(third["cursor"] | {"changes": 1})
        skipped = await site.frame(first["cursor"] | {"changes": 1})
        assert skipped["agents"]["columns"].keys() == {"step", "margin_step", "voltage_pu", "term"}


async def test_a_rerun_is_refused_unless_it_can_be_true():
    async with served() as site:
        for query in ("", "algorithm=gossip", "algorithm=tree&known=-1"):
            assert (await site.ask(f"/api/rerun?{query}"))[0] == 400
        assert "do not give the checker's" in (await site.ask("/api/rerun?algorithm=tree"))[1]
        site.stage.now += 5
        assert "no step has a result" in (await site.ask("/api/rerun?algorithm=tree"))[1]


async def test_a_browser_that_stops_reading_holds_up_nothing():
    with socket.socket() as stuck:
        async with served(buses=1000) as site:
            stuck.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            stuck.connect(("127.0.0.1", site.port))
            # Far more than the buffers between the two can hold.
            stuck.sendall(b"GET /api/frame HTTP/1.1\r\nHost: localhost\r\n\r\n" * 200)
            await asyncio.to_thread(stuck.recv, 1)
            for step in (1, 2, 3):
                site.stage.step(step)
                assert (await site.frame())["scene"]["headline"]["step"] == step
        received = sum(iter(lambda: _some_bytes(stuck), 0))
    assert 0 < received < 200 * 100_000


def _some_bytes(link):
    with contextlib.suppress(ConnectionError):
        return len(link.recv(1 << 20))
    return 0


BEARER = {"authorization": f"Bearer {TOKEN}"}
PUBLISHED = {"host": "0.0.0.0", "published_on_loopback": True}
GUARDED = {"host": "0.0.0.0", "token": TOKEN, "names": ("Feeder.example",)}


@pytest.mark.parametrize(
    ("access", "headers", "status"),
    [
        ({}, {}, 200),
        ({}, {"host": "localhost:80", "origin": "http://localhost:80"}, 200),
        ({}, {"host": "[::1]:80"}, 200),
        ({}, {"host": "localhost:80", "origin": "http://localhost:81"}, 403),
        ({}, {"origin": "http://other.example"}, 403),
        ({}, {"origin": "null"}, 403),
        ({}, {"host": "other.example", "origin": "http://other.example"}, 403),
        ({}, {"host": "localhost.other.example"}, 403),
        ({}, {"content_type": "text/plain"}, 415),
        ({"read_only": True}, {}, 403),
        ({"token": TOKEN}, {}, 401),
        (PUBLISHED, {"host": "localhost:8080"}, 200),
        (PUBLISHED, {"host": "192.0.2.1:8080"}, 403),
        (GUARDED, {}, 401),
        (GUARDED, {"authorization": "Bearer another-tökén"}, 401),
        (GUARDED, {"host": "feeder.example", **BEARER}, 200),
        (GUARDED, {"host": "other.example", **BEARER}, 403),
        (GUARDED, {"origin": "http://other.example", **BEARER}, 403),
    ],
)
async def test_only_an_allowed_command_reaches_the_plant(access, headers, status):
    async with served(**access) as site:
        code, text = await site.ask("/api/control", PAUSE, **headers)
        assert (code, json.loads(text)["accepted"]) == (status, status == 200)
        assert bool(site.heard + site.stage.viewer.poll(0)) == (status == 200)


async def test_bad_commands_and_unknown_host_names_are_refused():
    async with served() as site:
        for body in (b"{", b'{"command": "ramp", "to": -1}', b'{"command": "ramp", "too": 2}'):
            assert (await site.ask("/api/control", body))[0] == 400
        assert (await site.ask("/api/control", b" " * (2**20 + 1)))[0] == 413
        for path in ("/", "/api/frame", "/metrics"):
            assert (await site.ask(path, host="other.example"))[0] == 403
        site.stage.viewer.linked(False)
        assert (await site.ask("/api/control", PAUSE))[0] == 503
        assert not site.heard


async def test_a_command_is_repeated_under_one_id_and_then_given_up(monkeypatch):
    monkeypatch.setattr(commands, "RESEND_SECONDS", 0.05)
    async with served() as site:
        site.lose = 2
        await site.ask("/api/control", PAUSE)
        await eventually(lambda: len(site.heard) >= 3)
        assert len({command.id for command in site.heard}) == 1
        site.lose = 1000
        assert (await site.ask("/api/control", PAUSE))[0] == 504
        assert site.stage.viewer.poll(0) == []


async def test_metrics_and_health_follow_the_scene():
    async def samples():
        families = text_string_to_metric_families((await site.ask("/metrics"))[1])
        return {
            (each.name, *(text for key, text in each.labels.items() if key != "site")): each.value
            for family in families
            for each in family.samples
        }

    async with served() as site:
        live = await samples()
        assert live["nosepoint_margin_percent",] == 50
        assert live["nosepoint_alarm", "normal"] == live["nosepoint_weakest_bus", "2"] == 1
        assert live["nosepoint_agents", "ok"] == 3
        site.stage.wait(3)
        stale = await samples()
        assert stale["nosepoint_current",] == stale["nosepoint_alarm", "normal"] == 0
        assert stale["nosepoint_alarm", "unknown"] == 1
        assert ("nosepoint_margin_percent",) not in stale
        assert await site.ask("/healthz") == (200, '{"healthy":true,"current":false}')
        site.stage.now += 5
        assert (await site.ask("/healthz"))[0] == 503


def test_controls_off_loopback_need_a_sound_token():
    with pytest.raises(InputError, match=TOKEN_VARIABLE):
        Access("0.0.0.0")
    with pytest.raises(InputError, match="at least 12") as refusal:
        Access(token="hunter2")
    assert "hunter2" not in str(refusal.value)
    assert TOKEN not in repr(Access("0.0.0.0", token=TOKEN))
    assert Access("0.0.0.0", read_only=True).refuse_control({}).status == 403


def test_a_busy_port_gets_one_line_unless_any_will_do(capsys, tmp_path):
    with listen("127.0.0.1", 0) as busy:
        port = busy.getsockname()[1]
        with listen("127.0.0.1", port, or_any=True) as other:
            assert other.getsockname()[1] != port
        flags = ["--site", "site", "--broker", f"mqtt://127.0.0.1:{port}", "--web", str(port)]
        assert main(["watch", *flags, "--record", str(tmp_path / "run.jsonl")]) == 1
    assert capsys.readouterr().err.endswith(f"port {port}: address already in use\n")
    assert not (tmp_path / "run.jsonl").exists()
