"""A list of sites: one a line, as the feeder and flags that ``nosepoint run`` would be given."""

from __future__ import annotations

import argparse
import contextlib
import shlex
from pathlib import Path
from typing import NoReturn

from nosepoint.cli.connection import add_site_argument
from nosepoint.cli.feeder import add_feeder_arguments, feeder_from
from nosepoint.cli.readings import add_readings_arguments
from nosepoint.cli.run import job_from
from nosepoint.cli.scenario import add_scenario_arguments
from nosepoint.cli.settings import add_settings_arguments
from nosepoint.cli.zones import add_zone_arguments
from nosepoint.grid.errors import InputError
from nosepoint.grid.formats.files import decode, read_bytes
from nosepoint.site.plant import solver_for
from nosepoint.site.run import SiteRun

MAX_SITES = 1000
_LONGEST_LINE = 10_000


class _LineParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(message)


def read_sites(path: Path) -> list[SiteRun]:
    """The files that a line names are found from the list's own folder."""
    parser, jobs = _line_parser(), dict[str, SiteRun]()
    for number, text in _lines(path):
        try:
            args = parser.parse_args(_words(text))
            with contextlib.chdir(path.parent):
                feeder = feeder_from(args)
                with solver_for(feeder):
                    job = job_from(args, feeder, watched=True)
            if job.site in jobs:
                raise InputError(
                    f"there is a site named {job.site} already; give this one a --site"
                )
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
        jobs[job.site] = job
    return list(jobs.values())


def _lines(path: Path) -> list[tuple[int, str]]:
    text, guessed = decode(read_bytes(path), str(path))
    if guessed:  # a site would get a name that its author did not write
        raise InputError(f"{path}: not Unicode text; save it as UTF-8")
    numbered = enumerate((line.strip() for line in text.split("\n")), 1)
    lines = [(number, line) for number, line in numbered if line and not line.startswith("#")]
    if not 0 < len(lines) <= MAX_SITES:
        raise InputError(
            f"{path}: expected 1 to {MAX_SITES:,} sites, one a line, not {len(lines):,}"
        )
    return lines


def _words(text: str) -> list[str]:
    """As a shell splits them, but a backslash is part of a path and a ``#`` part of a name."""
    if len(text) > _LONGEST_LINE:
        raise InputError(
            f"expected a feeder and its flags, in at most {_LONGEST_LINE:,} characters"
        )
    words = shlex.shlex(text, posix=True)
    words.whitespace_split, words.escape, words.commenters = True, "", ""
    try:
        return list(words)
    except ValueError:
        raise InputError("a quotation mark is not closed") from None


def _line_parser() -> argparse.ArgumentParser:
    parser = _LineParser(add_help=False, allow_abbrev=False)
    add_feeder_arguments(parser, required=True)
    add_zone_arguments(parser)
    add_scenario_arguments(parser)
    add_readings_arguments(parser)
    add_settings_arguments(parser)
    add_site_argument(parser)
    parser.set_defaults(site=None)  # not NOSEPOINT_SITE, which all lines would share
    return parser
