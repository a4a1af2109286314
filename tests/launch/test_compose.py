"""The compose files, written and generated, as Docker's parser and the specification see them."""

import os
import re
import sys

import pytest

import nosepoint
from nosepoint.agents.spec import BusSpec, specs
from nosepoint.broker.endpoint import bus_user, password_path
from nosepoint.broker.names import portable_name
from nosepoint.cli.main import main
from nosepoint.cli.values import ids
from support.checkout import PYPROJECT, ROOT, output
from support.compose import mounts, parse
from support.odd_names import MORE_ODD_BUSES, ODD_BUSES, ODD_SITE, chain

BASE, SECURE = ROOT / "docker-compose.yml", ROOT / "docker-compose.secure.yml"


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nosepoint.save(chain(), "odd.json")


def generate(*arguments, file="generated.yml"):
    assert main(["compose", *arguments, "--output", file]) == 0
    return parse(file)


def agent_specs(services):
    commands = (service["command"] for service in services.values())
    found = [BusSpec.model_validate_json(words[2]) for words in commands if words[1] == "agent"]
    return {spec.id: spec for spec in found}


def test_every_file_meets_the_compose_specification():
    main(["credentials", "odd.json"])
    variants = {"buses.yml": [], "secure.yml": ["--credentials", "credentials"]}
    variants["shards.yml"] = ["--shards", "2", "--image", "example/nosepoint"]
    for file, flags in variants.items():
        assert main(["compose", "odd.json", *flags, "--output", file]) == 0
    schema = ("--builtin-schema", "vendor.compose-spec")
    output(sys.executable, "-m", "check_jsonschema", *schema, BASE, SECURE, *variants)


def test_a_profile_reaches_every_service_that_forecasts(tmp_path):
    (tmp_path / "day.csv").write_text("time,load\n01/02/24 00:00,0.5\n01/02/24 01:00,1.5\n")
    services = generate("ieee33", "--profile", "day.csv", "--date-order", "dmy")
    for name in ("plant", "checker"):
        assert services[name]["command"][3:5] == [
            "--profile=/feeders/profile.csv",
            "--date-order=dmy",
        ]
        copy = mounts(services[name])["/feeders/profile.csv"]
        assert copy.read_text() == (tmp_path / "day.csv").read_text()
    file = mounts(services[portable_name(bus_user("18"))])["/feeders/spec.json"]
    forecast = BusSpec.model_validate_json(file.read_text()).forecast
    assert [row[0] / forecast.load_p for row in forecast.rows] == pytest.approx([0.5, 1.5])


def test_the_variables_choose_the_feeder_its_folder_and_the_ports(tmp_path):
    services = parse(
        BASE,
        NOSEPOINT_FEEDER="my feeder.m",
        NOSEPOINT_FEEDER_FOLDER=str(tmp_path),
        NOSEPOINT_MQTT_PORT="2883",
        NOSEPOINT_WEB_PORT="9090",
    )
    assert set(services) == {"broker", "plant", "agents", "checker", "dashboard"}
    for name in ("plant", "agents", "checker"):
        assert services[name]["command"] == ["nosepoint", name, "my feeder.m"]
        assert mounts(services[name]) == {services[name]["working_dir"]: tmp_path}
    ports = [port for service in services.values() for port in service.get("ports", ())]
    assert sorted(ports) == ["127.0.0.1:2883:1883/tcp", "127.0.0.1:9090:8080/tcp"]


def test_the_image_is_built_from_every_package_and_does_not_run_as_root():
    allowed = set(re.findall(r"^!(.+)$", (ROOT / ".dockerignore").read_text(), re.MULTILINE))
    folders = set(PYPROJECT["tool"]["setuptools"]["package-dir"].values())
    files = {"constraints.txt", "LICENSE", "pyproject.toml", "README.md", "scripts/image"}
    assert allowed == folders | files
    text = (ROOT / "Dockerfile").read_text()
    assert int(re.findall(r"^USER (\S+)", text.rpartition("\nFROM ")[2], re.MULTILINE)[-1]) > 0
    extras = re.search("EXTRAS=(.*)", text)[1].split(",")
    assert set(extras) <= set(PYPROJECT["project"]["optional-dependencies"])


@pytest.mark.parametrize("secure", [False, True])
def test_a_generated_file_has_the_same_central_services_as_the_written_ones(secure, tmp_path):
    if secure:
        main(["credentials"])
        generated = generate("--credentials", "credentials")
        folder, owner = str(tmp_path / "credentials"), f"{os.getuid()}:{os.getgid()}"
        written = parse(BASE, SECURE, NOSEPOINT_CREDENTIALS=folder, NOSEPOINT_OWNER=owner)
    else:
        generated, written = generate(), parse(BASE)
    shared = ("image", "ports", "healthcheck", "restart", "cap_drop", *["user"] * secure)
    for name in ("broker", "plant", "checker", "dashboard"):
        ours, theirs = generated[name], written[name]
        assert {key: ours.get(key) for key in shared} == {key: theirs.get(key) for key in shared}
        assert [w for w in ours["command"] if w != "--heartbeat=0.5"] == theirs["command"]
        assert mounts(ours) == {t: s for t, s in mounts(theirs).items() if t != "/feeders"}
    assert agent_specs(generated) == specs(nosepoint.load("ieee33"))
    assert generated["checker"]["build"]["context"] == str(ROOT)


def test_odd_names_stay_text_and_each_container_gets_only_its_own_bus(tmp_path):
    feeder = chain(ODD_BUSES + MORE_ODD_BUSES)
    nosepoint.save(feeder, "odd.json")
    main(["credentials", "odd.json", "--output", "$my keys"])
    services = generate("odd.json", "--credentials", "$my keys")
    assert agent_specs(services) == specs(feeder)
    assert all(re.fullmatch("[a-z0-9][a-z0-9_-]{0,62}", name) for name in services)
    for bus in specs(feeder):
        service = services[portable_name(bus_user(bus))]
        assert service["environment"]["NOSEPOINT_SITE"] == ODD_SITE
        own = {password_path(tmp_path / "$my keys", user) for user in (bus_user(bus), "host")}
        assert set(mounts(service).values()) == own
    assert nosepoint.load(mounts(services["plant"])["/feeders/feeder.json"]) == feeder


def test_a_site_that_looks_like_a_number_is_quoted(capsys):
    assert main(["compose", "--site", "1e3"]) == 0
    assert "NOSEPOINT_SITE: '1e3'" in capsys.readouterr().out


def test_every_service_of_a_large_feeder_gets_the_same_settings():
    nosepoint.save(chain([str(number) for number in range(1200)]), "large.json")
    services = generate("large.json", "--shards", "3", "--warning", "30")
    for name in ("plant", "checker", "agents-1", "agents-2", "agents-3"):
        assert services[name]["command"][-2:] == ["--warning=30.0", "--heartbeat=6.0"]
    assert main(["compose", "large.json"]) == 2


def test_protection_reaches_the_agents_and_the_plant():
    nosepoint.save(chain(("1", 'a, "b"', "-3")), "odd.json")
    services = generate("odd.json", "--protect", "--protect-buses", '"a, ""b""",-3')
    for name in ("plant", "bus-1"):
        *_, switch, buses = services[name]["command"]
        assert switch == "--protect"
        assert ids(buses.removeprefix("--protect-buses=")) == ('a, "b"', "-3")


def test_a_bundled_feeder_that_was_changed_goes_as_a_file():
    services = generate("ieee33", "--source-voltage", "1.05")
    (path,) = mounts(services["checker"]).values()
    assert nosepoint.load(path).sources[0].voltage_pu == 1.05


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--shards", "34"], "33 buses: too few for 34 shards"),
        (["--credentials", "nowhere"], "nowhere"),
        (["--credentials", "credentials", "--site", "other"], "does not cover site other"),
        (["ieee69", "--credentials", "credentials", "--site", "ieee33"], "all its buses"),
        (["--output", "odd.json"], "odd.json was not written by this command"),
    ],
)
def test_bad_requests_get_one_line(flags, cause, capsys):
    main(["credentials"])
    capsys.readouterr()
    assert main(["compose", *flags]) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert cause in printed.err
    assert nosepoint.load("odd.json") == chain()
