"""A list of sites on one broker, with a login for each."""

import json

import pytest

import nosepoint
from nosepoint.broker.connection import Connection, client_id
from nosepoint.broker.credentials import site_folder
from nosepoint.broker.endpoint import Endpoint
from nosepoint.broker.topics import Address, topic
from nosepoint.cli.main import main
from nosepoint.cli.site_list import read_sites
from nosepoint.grid.errors import InputError
from support.brokers import Mosquitto
from support.reference import RADIAL, load_case
from support.waiting import eventually, until

LOADS = {"North": 1.0, "north": 2.0, "a/+:b@c": 3.0}


@pytest.fixture
def listed(tmp_path):
    (folder := tmp_path / "town").mkdir()
    nosepoint.save(load_case("case12da"), folder / "small.json")
    lines = [f"small.json --site '{site}' --load {k} --heartbeat 2" for site, k in LOADS.items()]
    (folder / "sites.txt").write_text("# Three feeders\n\n" + "\r\n".join(lines), "utf-8-sig")
    return folder / "sites.txt"


@pytest.fixture
def guarded(listed, tmp_path):
    keys = tmp_path / "keys"
    assert main(["credentials", "--sites", str(listed), "--output", str(keys)]) == 0
    rules = f"password_file {keys}/mosquitto/passwords\nacl_file {keys}/mosquitto/acl"
    with Mosquitto(tmp_path, rules) as broker:
        yield broker, keys


def test_sites_are_ranked_by_their_true_margins_and_go_stale_when_killed(listed, guarded, spawn):
    broker, keys = guarded
    where = ("--broker", broker.url, "--credentials", keys, "--json")
    sites, view = spawn("sites", listed, "--workers", 1, *where), spawn("rank", "absent", *where)

    def latest():
        assert sites.running or killed, sites.stderr
        return view.records[-1]["sites"] if view.records else []

    killed = False
    rows = until(lambda: (r := latest()) and sum(bool(s["margin_percent"]) for s in r) == 3 and r)
    assert [row["site"] for row in rows] == ["a/+:b@c", "north", "absent", "North"]
    assert [row["state"] for row in rows[:3]] == ["violated", "violated", "stale"]
    for row in (*rows[:2], rows[3]):
        nose = LOADS[row["site"]] * (1 + row["margin_percent"] / 100)
        assert nose == pytest.approx(RADIAL["case12da"]["nose_multiplier"], rel=1e-4)
    killed = True
    sites.kill()
    until(lambda: view.records[-1]["counts"] == {"stale": 4})
    assert "normal" not in json.dumps(view.records[-1])


async def test_a_site_cannot_speak_for_another_and_the_overview_reads_only_summaries(guarded):
    broker, keys = guarded
    heard = []
    overview = Connection(
        broker.endpoint.login("overview", keys),
        lambda name, *_: heard.append(name),
        identifier=client_id(),
    )
    await overview.open(["#"])
    login = broker.endpoint.login("dashboard", site_folder(keys, "north"))
    writer = Connection(login, print, identifier=client_id())
    await writer.open([])
    for site, kind in (("North", "summary"), ("north", "dashboard"), ("north", "summary")):
        writer.send(topic(site, Address(kind)), b"{}")
    await eventually(lambda: heard)
    assert heard == ["nosepoint/north/summary"]
    overview.close()
    writer.close()


def test_an_update_revokes_a_site_that_has_left_the_list(listed, tmp_path):
    keys = tmp_path / "keys"
    command = ["credentials", "--sites", str(listed), "--output", str(keys)]
    assert main(command) == 0
    before = Endpoint().login("plant", site_folder(keys, "north"))
    listed.write_text("small.json --site north\n")
    assert main([*command, "--update"]) == 0
    assert Endpoint().login("plant", site_folder(keys, "north")) == before
    assert not list(site_folder(keys, "North").rglob("*.password"))
    assert "@North" not in (keys / "mosquitto" / "passwords").read_text()
    assert main(["credentials", "--output", str(keys), "--update"]) == InputError.exit_code


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# none\n", "expected 1 to 1,000 sites"),
        ("ieee33\n" * 1001, "not 1,001"),
        ("ieee33\n\nieee33 --load 2", "line 3: there is a site named ieee33 already"),
        ("ieee33 --site 'a", "line 1: a quotation mark is not closed"),
        ("ieee33 --web 80", "line 1: unrecognized arguments: --web 80"),
        ("--site a", "line 1: the following arguments are required: FEEDER"),
        ("missing.m", "line 1: missing.m"),
    ],
    ids=range(7),
)
def test_a_bad_list_is_refused_by_its_line(tmp_path, text, cause):
    (path := tmp_path / "sites.txt").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_sites(path)
