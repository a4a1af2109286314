"""``nosepoint replay``: a recording in the same views as a live run, or as CSV."""

from __future__ import annotations

import argparse
import io
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from nosepoint.cli.output import check_csv
from nosepoint.cli.values import number, whole
from nosepoint.cli.views import Output, add_web_arguments, has_web, is_live, terminal_view, web_view
from nosepoint.grid.errors import InputError
from nosepoint.grid.text import printable

if TYPE_CHECKING:
    from nosepoint.dashboard.recording.player import Player
    from nosepoint.dashboard.recording.reader import Recording


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="written by --record")
    start = parser.add_mutually_exclusive_group()
    start.add_argument("--seek", type=number(0), metavar="SECONDS", help="start at this time")
    start.add_argument("--step", type=whole(), metavar="N", help="start at this step's result")
    parser.add_argument(
        "--speed", type=number(0, 1e6, above=True), default=1.0, help="times real time (default 1)"
    )
    parser.add_argument("--paused", action="store_true", help="wait for a key or for the page")
    output = parser.add_mutually_exclusive_group()
    output.add_argument("--json", action="store_true", help="print one JSON record for each step")
    output.add_argument("--csv", metavar="FILE", help="write one row for each step; - is stdout")
    add_web_arguments(parser)


def main(args: argparse.Namespace) -> int:
    from nosepoint.cli.service import run_service
    from nosepoint.dashboard.recording.player import Player
    from nosepoint.dashboard.recording.reader import open_recording

    if args.csv is not None and has_web(args):
        raise InputError("--csv and --web do not go together; the page has its own export")
    with open_recording(args.file) as recording:
        if recording.torn_line is not None:
            note = f"{args.file}, line {recording.torn_line}: cut short, and left out"
            print(f"nosepoint: {printable(note)}", file=sys.stderr)
        start = _start(args, recording)
        if args.csv is not None:
            _export(args, recording, start)
            return 0
        player = Player(recording, args.speed)
        player.playing = not args.paused
        return run_service(_play(args, player, start))


def _start(args: argparse.Namespace, recording: Recording) -> int:
    """The first entry to show."""
    if args.step is not None:
        for result in recording.results:
            if result.record.step == args.step:
                return result.entry
        steps = [result.record.step for result in recording.results]
        known = f"its steps run from {min(steps)} to {max(steps)}" if steps else "it has no results"
        raise InputError(f"{args.file}: no result for step {args.step}; {known}")
    seconds = args.seek or 0.0
    if seconds > recording.seconds:
        raise InputError(f"{args.file}: --seek is past its end, at {recording.seconds:.1f} s")
    return next(index for index, entry in enumerate(recording.entries) if entry.seconds >= seconds)


def _export(args: argparse.Namespace, recording: Recording, start: int) -> None:
    from nosepoint.dashboard.recording.export import write_csv
    from nosepoint.grid.formats.files import write_text

    out = io.StringIO()
    write_csv((each for each in recording.results if each.entry >= start), recording.started, out)
    if args.csv == "-":
        sys.stdout.buffer.write(out.getvalue().encode())
    elif Path(args.csv).exists() and Path(args.csv).samefile(args.file):
        raise InputError(f"{args.csv}: that is the recording itself; name another file")
    else:
        check_csv(args, b"recorded_at,run,")
        write_text(Path(args.csv), out.getvalue())


async def _play(args: argparse.Namespace, player: Player, start: int) -> None:
    from nosepoint.broker.loop import race
    from nosepoint.dashboard.terminal.keys import HELP, has_keyboard, steer

    output: Output = "json" if args.json else "terminal"
    viewer, recording = player.viewer, player.recording
    live = is_live(output)
    keys = live and has_keyboard()

    def footer() -> str:
        clock = f"{player.position:.1f}/{recording.seconds:.1f} s {player.speed:g}×"
        return " · ".join(filter(None, (clock, HELP if keys else address)))

    async with (
        web_view(args, viewer, recording.site, player) as address,
        terminal_view(viewer, f"{recording.site} (replay)", output, footer),
    ):
        if args.seek and (live or address):
            player.seek(args.seek)
        else:
            player.start_at(start)
        if not live and not address:
            player.advance(recording.seconds)  # nobody watches a pipe in real time
        elif keys:
            await race(player.play(linger=True), steer(player))
        else:
            player.playing = player.playing or not address
            await player.play(linger=bool(address))
