"""Recording, reading back, seeking and exporting."""

import csv
import gzip
import io
import json
import random

import pytest

from nosepoint.cli.main import main
from nosepoint.dashboard.recording.player import Player
from nosepoint.dashboard.recording.reader import open_recording
from nosepoint.dashboard.recording.recorder import recording
from nosepoint.dashboard.terminal.keys import press
from nosepoint.grid.errors import InputError
from support.boards import Stage, unfinished

STEPS = 6


def shown(viewer):
    """What a view would draw. Only a heartbeat's own number and time are not recorded."""
    scene = viewer.scene()
    board = scene.board.model_dump(exclude={"sequence", "elapsed_seconds"})
    return board, scene.agents, scene.alarms, scene.feeder, list(viewer.history)


@pytest.fixture(scope="module")
def taken(tmp_path_factory):
    """A recording with steps, heartbeats and an outage, and what was on view as it was made."""
    path, stage, views = tmp_path_factory.mktemp("recording") / "run.jsonl", Stage(), {}
    with recording(path, "site", stage.viewer):
        stage.draw()
        for step in range(STEPS):
            stage.plant(step)
            stage.estimate("1", step, status="converging")
            stage.say("check", unfinished(step))
            stage.wait(0.25)
            views[stage.now - 0.01] = shown(stage.viewer)
            stage.step(step, margin=50 - step, weakest_bus="=2+2" if step == 1 else "é2")
            stage.wait(4 if step == 2 else 1.25)
            views[stage.now - 0.01] = shown(stage.viewer)
        stage.step(STEPS - 1, margin=51 - STEPS, weakest_bus="é2")
        stage.wait(0.5)
    return path, stage.results, views


def results_in(path):
    with open_recording(path) as found:
        return [result.record for result in found.results]


def test_playing_and_seeking_show_what_was_shown_live(taken):
    path, results, views = taken
    assert len(results) == STEPS
    assert any(view[0]["outage"] for view in views.values())
    with open_recording(path) as found:
        player = Player(found)
        for seconds, view in views.items():
            player.advance(seconds)
            assert shown(player.viewer) == view
        for seconds in random.Random(1).sample(list(views), len(views)):
            player.seek(seconds)
            assert shown(player.viewer) == views[seconds]


def test_keys_step_seek_and_pause(taken):
    with open_recording(taken[0]) as found:
        player = Player(found)
        steps = []
        for key in ["\x1b[C"] * 3 + ["\x1b[D"] * 4 + ["9"]:
            press(player, key)
            steps.append(player.viewer.scene().board.step)
        assert steps == [0, 1, 2, 1, 0, 0, 0, 5]
        assert not player.playing
        for key in " ++-":
            press(player, key)
        assert (player.playing, player.speed) == (True, 2)


def test_heartbeats_are_kept_without_their_payload(taken):
    lines = [json.loads(line) for line in taken[0].read_bytes().splitlines()]
    assert {line["version"] for line in lines} == {1}
    assert sum("payload" not in line for line in lines) > STEPS


def test_a_kill_at_any_byte_keeps_every_whole_record(taken, tmp_path):
    path, results, _ = taken
    data, cut = path.read_bytes(), tmp_path / "cut.jsonl"
    ends = [index for index, byte in enumerate(data) if byte == ord("\n")]
    inside_a_letter = data.index("é".encode()) + 1
    anywhere = random.Random(2).sample(range(ends[1], len(data)), 40)
    for length in (*ends[1:], inside_a_letter, *anywhere):
        cut.write_bytes(data[:length])
        whole = data[: max(end for end in ends if end <= length)].splitlines()
        payloads = [json.loads(line).get("payload", {}) for line in whole]
        steps = {payload["step"] for payload in payloads if payload.get("final")}
        assert results_in(cut) == results[: len(steps)]


def test_a_record_is_on_disk_as_soon_as_it_is_shown(tmp_path):
    stage = Stage()
    with recording(tmp_path / "run.jsonl", "site", stage.viewer):
        stage.step()
        assert results_in(tmp_path / "run.jsonl") == stage.results != []


def test_it_never_overwrites_and_leaves_no_empty_recording(tmp_path):
    path = tmp_path / "run.jsonl"
    with recording(path, "site", Stage().viewer):
        pass
    assert not path.exists()
    path.write_text("precious")
    with pytest.raises(InputError, match="already exists"), recording(path, "site", Stage().viewer):
        pass
    assert path.read_text() == "precious"


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
        lambda text: text.rstrip().encode(),
        lambda text: gzip.compress(text.encode()),
    ],
)
def test_a_file_saved_another_way_reads_the_same(taken, tmp_path, resave):
    (tmp_path / "copy").write_bytes(resave(taken[0].read_text("utf-8")))
    assert results_in(tmp_path / "copy") == taken[1]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda lines: [], "not a recording"),
        (lambda lines: [b"\x00\xff" * 99], "not a recording"),
        (lambda lines: lines[1:], "not a recording"),
        (lambda lines: lines[:1], "no whole message"),
        (lambda lines: [lines[0].replace(b": 1,", b": 2,"), *lines[1:]], "line 1: its version"),
        (lambda lines: [*lines[:3], lines[3][:20] + b"\n", *lines[4:]], "line 4: not one whole"),
        (lambda lines: lines + lines, "were two recordings joined"),
        (lambda lines: lines + lines[1:], "time runs backwards"),
        (lambda lines: [line.replace(b":50.0", b":NaN") for line in lines], "finite number"),
        (lambda lines: [gzip.compress(b"".join(lines))[:-99]], "damaged"),
    ],
)
def test_a_bad_file_gets_one_line(taken, tmp_path, capsys, spoil, message):
    path = tmp_path / "bad.jsonl"
    path.write_bytes(b"".join(spoil(taken[0].read_bytes().splitlines(keepends=True))))
    assert main(["replay", str(path), "--csv", "-"]) == 2
    out, error = capsys.readouterr()
    assert (out, error.count("\n")) == ("", 1)
    assert message in error
    assert str(path) in error


def test_csv_has_a_row_for_each_step_and_no_formula(taken, tmp_path):
    assert main(["replay", str(taken[0]), "--step", "1", "--csv", str(tmp_path / "out.csv")]) == 0
    rows = list(csv.DictReader(io.StringIO((tmp_path / "out.csv").read_text("utf-8-sig"))))
    assert [float(row["margin_percent_min"]) for row in rows] == [49, 48, 47, 46, 45]
    assert [row["weakest_bus"] for row in rows[:2]] == ["'=2+2", "é2"]
    assert (rows[0]["vsia_min"], rows[0]["vsi_min"]) == ("-0.25", "")


def test_csv_replaces_only_an_earlier_export(taken, tmp_path):
    export = ["replay", str(taken[0]), "--csv", str(tmp_path / "out.csv")]
    assert (main(export), main(export)) == (0, 0)
    (tmp_path / "out.csv").write_text("from,to")
    assert (main(export), (tmp_path / "out.csv").read_text()) == (2, "from,to")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--step", "9"], "its steps run from 0 to 5"),
        (["--seek", "99"], "past its end"),
        (["--csv", None], "the recording itself"),
    ],
)
def test_bad_flags_are_refused(taken, capsys, flags, message):
    assert main(["replay", str(taken[0]), *(flag or str(taken[0]) for flag in flags)]) == 2
    assert message in capsys.readouterr().err


def test_a_piped_replay_prints_the_results_from_where_it_starts(taken, spawn):
    replay = spawn("replay", taken[0], "--json", "--step", 3)
    assert replay.wait() == 0
    assert replay.records == [each.model_dump(mode="json") for each in taken[1][3:]]
