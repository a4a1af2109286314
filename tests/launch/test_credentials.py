"""What ``nosepoint credentials`` writes, and what it leaves alone."""

import os
from pathlib import Path

import pytest

import nosepoint
from nosepoint.broker.access import ROLES
from nosepoint.broker.credentials import require_credentials, write_credentials
from nosepoint.broker.endpoint import bus_user, password_path
from nosepoint.cli.main import main
from nosepoint.grid.errors import InputError
from support.odd_names import MORE_ODD_BUSES, ODD_BUSES, chain

FOLDER = Path("credentials")


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def contents(pattern="*"):
    return {path: path.read_text() for path in FOLDER.rglob(pattern) if path.is_file()}


def test_each_user_has_a_password_of_its_own_that_is_shown_nowhere(capsys):
    buses = ODD_BUSES + MORE_ODD_BUSES
    nosepoint.save(chain(buses), "odd.json")
    assert main(["credentials", "odd.json"]) == 0
    files = contents("*.password")
    assert len({str(path).lower() for path in files}) == len(buses) + len(ROLES)
    assert len(set(files.values())) == len(files)
    elsewhere = [text for path, text in contents().items() if path not in files]
    everything = "".join([*capsys.readouterr(), *elsewhere])
    assert not any(password.strip() in everything for password in files.values())


@pytest.mark.skipif(os.name == "nt", reason="no such modes there")
def test_everything_is_private_whatever_the_umask():
    before = os.umask(0)
    try:
        FOLDER.mkdir()
        assert main(["credentials"]) == 0
    finally:
        os.umask(before)
    for path in (FOLDER, *FOLDER.rglob("*")):
        assert path.stat().st_mode & 0o777 == (0o700 if path.is_dir() else 0o600), path


def test_a_second_run_changes_nothing(capsys):
    main(["credentials"])
    before = contents()
    assert main(["credentials"]) == 2
    assert "already holds credentials; --update" in capsys.readouterr().err
    assert contents() == before


def test_a_folder_of_other_things_is_refused(capsys):
    FOLDER.mkdir()
    (FOLDER / ".gitignore").write_text("mine")
    assert main(["credentials", "--update"]) == 2
    assert "holds other files" in capsys.readouterr().err
    assert list(contents().values()) == ["mine"]


def test_update_keeps_adds_and_revokes(capsys):
    for name, buses in (("old.json", "123"), ("new.json", "124")):
        nosepoint.save(chain(buses), name)
    main(["credentials", "old.json"])
    config = FOLDER / "mosquitto" / "mosquitto.conf"
    config.write_text("edited")
    before = contents("*.password")
    viewer, gone, added = (password_path(FOLDER, u) for u in ("viewer", *map(bus_user, "34")))
    viewer.unlink()
    assert main(["credentials", "new.json", "--update"]) == 0
    after = contents("*.password")
    changed = {path for path in before | after if before.get(path) != after.get(path)}
    assert changed == {viewer, gone, added}
    assert f"2 new, {len(after) - 2} kept, 1 revoked" in capsys.readouterr().err
    assert config.read_text() == "edited"
    assert not any("bus-3" in text for text in contents().values())


def test_a_folder_with_only_the_first_releases_rules_still_covers_bus_agents(tmp_path):
    write_credentials(tmp_path, "site", ["a", "b"], update=False)
    rules = tmp_path / "mosquitto" / "acl"
    lines = rules.read_text().split("\n")
    rules.write_text("\n".join(x for x in lines if "/zone/" not in x and "/summary" not in x))
    require_credentials(tmp_path, "site", ["a", "b"])
    with pytest.raises(InputError, match="does not cover"):
        require_credentials(tmp_path, "site", ["a", "c"])
