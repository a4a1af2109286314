"""What each release offered and wrote still works. Its own code made the files in its folder.

Never edit those. See "Releases" in docs/how-to/contributing.md.
"""

import dataclasses
import sys
from pathlib import Path

import pytest

import nosepoint
from nosepoint.cli import analyze
from nosepoint.cli.main import COMMANDS
from nosepoint.dashboard.recording.reader import open_recording
from support import surface
from support.checkout import output

RELEASES = [path.parent for path in sorted(Path(__file__).parent.glob("*/surface.txt"))]
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def promises(text):
    parts = (part.splitlines() for part in f"\n{text}".split("\n# ")[1:])
    return {title: set(lines) for title, *lines in parts}


def promised_by(release):
    return promises((release / "surface.txt").read_text("utf-8"))


def stored(path):
    return surface.json_documents(path.read_text("utf-8"))


def printed(*arguments):
    return surface.json_documents(output(sys.executable, "-m", "nosepoint", *arguments, "--json"))


def lost(old, new, path="", tolerance=0):
    """The places where ``new`` lacks or changes something in ``old``. It may add keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        places = [(f"{path}.{key}", old[key], new.get(key, ...)) for key in old]
    elif isinstance(old, list) and isinstance(new, list | tuple) and len(old) == len(new):
        places = [(f"{path}[{i}]", *pair) for i, pair in enumerate(zip(old, new, strict=True))]
    else:
        wanted = pytest.approx(old, rel=tolerance, abs=tolerance) if type(old) is float else old
        return [] if new == wanted else [f"{path}: {old!r} became {new!r}"]
    return [each for place, was, now in places for each in lost(was, now, place, tolerance)]


@pytest.fixture(scope="module")
def current():
    return promises(output(sys.executable, "-P", surface.__file__))


@each_release
@pytest.mark.parametrize("part", surface.PARTS)
def test_the_public_surface_has_only_grown(release, part, current):
    assert surface.broken(promised_by(release)[part], current[part]) == []


@each_release
def test_its_feeder_opens_whole(release, tmp_path):
    (file,) = stored(release / "feeder.json")
    feeder = nosepoint.load(release / "feeder.json")
    tables = {key: file[key] for key in file.keys() - {"format", "version"}}
    assert lost(tables, dataclasses.asdict(feeder)) == []
    nosepoint.save(feeder, tmp_path / "again.json")
    assert nosepoint.load(tmp_path / "again.json") == feeder
    now = printed("analyze", release / "feeder.json")
    assert lost(stored(release / "feeder-analyzed.json"), now, tolerance=1e-6) == []


@each_release
def test_its_scenario_plays_as_it_did(release):
    keys = ("step", "load_multiplier", "load_mw", "min_voltage_pu", "consensus", "status", "causes")
    then = [
        {key: each[key] for key in keys} for each in stored(release / "recording-replayed.jsonl")
    ]
    scenario = ("--virtual", "--scenario", release / "scenario.yaml")
    assert lost(then, printed("run", release / "feeder.json", *scenario), tolerance=1e-6) == []


@each_release
def test_its_recording_opens_whole(release):
    _, *lines = stored(release / "recording.jsonl")
    with open_recording(release / "recording.jsonl") as recording:
        for line, entry in zip(lines, recording.entries, strict=True):
            read = recording.message(entry).model_dump(mode="json", by_alias=True)
            assert lost(line.get("payload", {}), read) == []
            assert entry.seconds == line["seconds"]
    now = printed("replay", release / "recording.jsonl")
    assert lost(stored(release / "recording-replayed.jsonl"), now) == []


def without_a_flag(parser, configure=analyze.configure):
    configure(parser)
    del parser._option_string_actions["--all-buses"]


@pytest.mark.parametrize(
    ("change", "found"),
    [
        (lambda patch: patch.delitem(COMMANDS, "watch"), "watch: exists"),
        (
            lambda patch: patch.setattr(analyze, "configure", without_a_flag),
            "analyze: --all-buses takes no value",
        ),
        (
            lambda patch: patch.delattr(nosepoint.Feeder, "scaled"),
            "Feeder.scaled: is a method",
        ),
        (
            lambda patch: patch.setitem(nosepoint.analyze.__kwdefaults__, "min_voltage_pu", 0.95),
            "analyze: min_voltage_pu defaults to 0.9",
        ),
        (
            lambda patch: patch.setattr(nosepoint, "exact_vsi", lambda subject, phase: 0),
            "exact_vsi: requires phase",
        ),
        (lambda patch: patch.setattr(nosepoint, "exact_vsi", lambda subject, phase=1: 0), None),
    ],
)
def test_a_break_is_found_and_an_addition_is_not(monkeypatch, change, found):
    released = promised_by(RELEASES[0])
    change(monkeypatch)
    now = {*surface.commands(), *surface.python()}
    broken = surface.broken(released["commands"] | released["python"], now)
    assert found in broken if found else broken == []
