"""Finds the command, runs it, and turns errors into one line and an exit code.

A command is a module of this package with ``configure(parser)`` and ``main(args) -> int``. Only
the chosen one is imported, so ``--help`` and a lone agent stay light.
"""

from __future__ import annotations

import argparse
import importlib
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from nosepoint import __version__
from nosepoint.grid.errors import InputError, NosepointError
from nosepoint.grid.text import printable

COMMANDS = {
    "demo": "watch a bundled feeder being ramped to collapse",
    "run": "run plant, agents, checker and dashboard on a feeder",
    "ramp": "change the load of a running feeder",
    "switch": "open and close lines of a running feeder",
    "fault": "inject a fault into a running feeder",
    "watch": "follow a running feeder in the terminal",
    "sites": "run a list of feeders on one broker, and rank them",
    "rank": "rank all the feeders on a broker by their margins",
    "replay": "play back or export a recording",
    "analyze": "voltages, indices and load margin at one operating point",
    "indices": "the field's stability indices side by side",
    "study": "compare the indices, or reproduce a publication",
    "plan": "restore the margin, screen outages, map the safe region",
    "convert": "write a feeder as JSON, MATPOWER or CSV",
    "compose": "write a compose file with one container per bus",
    "credentials": "write per-bus passwords and a Mosquitto access list",
    "stress": "test the protocol on random feeders and faults",
    "broker": "service: the embedded MQTT broker",
    "plant": "service: the plant simulator",
    "agents": "service: the agents of a feeder, or a shard of them",
    "agent": "service: one agent",
    "checker": "service: the central checker",
    "dashboard": "service: the dashboard topic and the web page",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see '{self.prog} --help')")


def main(argv: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if argv is None else argv)
    try:
        code = _dispatch(arguments)
        sys.stdout.flush()
    except NosepointError as error:
        return _fail(str(error), error.exit_code)
    except MemoryError:
        return _fail("out of memory; try a smaller feeder or file, or a larger machine", 1)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # The reader left, as `| head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        if error.filename is None:
            return _fail(str(error), 1)
        return _fail(f"{error.filename}: {error.strerror}", InputError.exit_code)
    return code


def _dispatch(arguments: list[str]) -> int:
    parser = _Parser(
        prog="nosepoint",
        description="A distributed voltage-stability monitor for power distribution feeders.",
    )
    parser.add_argument("--version", action="version", version=f"nosepoint {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if arguments[:1] == [name]:
            module = importlib.import_module(f"nosepoint.cli.{name}")
            module.configure(command)
            command.set_defaults(main=module.main)
    args, unknown = parser.parse_known_args(arguments)
    if unknown:
        # The command's help lists its flags; argparse would point at the top-level one.
        commands.choices.get(args.command, parser).error(
            f"unrecognized arguments: {' '.join(unknown)}"
        )
    if args.command is None:
        parser.print_help()
        return 0
    return int(args.main(args))


def _fail(message: str, code: int) -> int:
    print(f"nosepoint: {printable(message)}", file=sys.stderr)
    return code
