"""Sends one command to a running plant and reports its answer."""

from __future__ import annotations

import argparse
import asyncio
import contextlib
import secrets
from typing import Any

from pydantic import BaseModel, ValidationError

from nosepoint.broker.loop import run_async
from nosepoint.broker.messages.control import Ack, Command
from nosepoint.broker.runner import Runner
from nosepoint.broker.service import Outgoing
from nosepoint.broker.tap import Tap
from nosepoint.broker.topics import Address
from nosepoint.cli.connection import add_broker_arguments, locate
from nosepoint.cli.values import number
from nosepoint.grid.errors import InputError, NosepointError
from nosepoint.grid.text import printable

_RESEND_SECONDS = 0.5


def add_control_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--timeout",
        type=number(0, 3600, above=True),
        default=5.0,
        metavar="SECONDS",
        help="how long to wait for the plant's answer (default: 5)",
    )
    add_broker_arguments(parser)


def send_command(args: argparse.Namespace, **keys: Any) -> int:
    """Send the command with these keys, leaving out those that are ``None``."""
    given = {key: value for key, value in keys.items() if value is not None}
    name = secrets.token_hex(8)
    try:
        command = Command.model_validate({**given, "id": name})
    except ValidationError as error:
        finding = error.errors()[0]
        raise InputError(f"--{finding['loc'][1]}: {finding['msg']}") from None
    ack = run_async(_ask(args, command))
    if not ack.accepted:
        raise InputError(f"rejected: {ack.detail}")
    print("accepted:", printable(ack.detail))
    return 0


async def _ask(args: argparse.Namespace, command: Command) -> Ack:
    """Repeat the command until it is answered. Its id makes the plant act on it once."""
    endpoint, site = await locate(args, role="operator")
    answer: asyncio.Future[Ack] = asyncio.get_running_loop().create_future()

    def listen(_: Address, message: BaseModel) -> None:
        if isinstance(message, Ack) and message.id == command.root.id and not answer.done():
            answer.set_result(message)

    tap = Tap([Address("ack")], listen)
    async with Runner(tap, endpoint, site, wait=args.wait) as runner:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(args.timeout):
                while not answer.done():
                    tap.outbox.append(Outgoing(Address("control"), command))
                    runner.wake()
                    await asyncio.wait([answer], timeout=_RESEND_SECONDS)
    if not answer.done():
        raise NosepointError(
            f"no plant answered on site {site} at {endpoint.url} within {args.timeout:g} s; "
            "check that it is running, and that this user may send commands"
        )
    return answer.result()
