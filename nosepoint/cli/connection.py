"""The flags that say which broker and site to use, and the search for those left out."""

from __future__ import annotations

import argparse
import asyncio
import os
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from nosepoint.broker.discovery import SiteDiscovery, local_runs
from nosepoint.broker.endpoint import BrokerError, Endpoint, RefusedError, read_password
from nosepoint.cli.values import number
from nosepoint.grid.errors import InputError, listing


def add_broker_arguments(
    parser: argparse.ArgumentParser, *, wait: float = 0.0, site: bool = True
) -> None:
    group = parser.add_argument_group(
        "broker", "Each of these can also be set as a variable, such as NOSEPOINT_BROKER."
    )
    _add(group, "--broker", "URL", str, "mqtt://HOST:PORT, mqtts:// for TLS, or a cluster's: A,B")
    if site:
        add_site_argument(group)
    add_login_arguments(group)
    _add(group, "--credentials", "FOLDER", Path, "passwords written by 'nosepoint credentials'")
    _add(group, "--ca-file", "FILE", Path, "the certificate that vouches for an mqtts:// broker")
    summary = f"keep trying to reach the broker for this long at the start (default {wait:g})"
    _add(group, "--wait", "SECONDS", number(0), summary, wait)


def add_site_argument(group: argparse._ActionsContainer) -> None:
    _add(group, "--site", "NAME", _site, "the feeder's name in the topics")


def add_login_arguments(group: argparse._ActionsContainer) -> None:
    _add(group, "--username", "NAME", str, "its password is in NOSEPOINT_PASSWORD, or in a file")
    _add(group, "--password-file", "FILE", Path, "a file that holds the password")


def add_service_arguments(parser: argparse.ArgumentParser) -> None:
    add_broker_arguments(parser, wait=5.0)
    add_health_argument(parser)


def add_health_argument(parser: argparse.ArgumentParser) -> None:
    summary = "touch this file every second while connected, and remove it otherwise"
    _add(parser, "--health-file", "FILE", Path, summary)


def login_from(args: argparse.Namespace, endpoint: Endpoint) -> Endpoint:
    """Add the one user that the flags or variables name, if any."""
    username = args.username or endpoint.username
    password = os.environ.get("NOSEPOINT_PASSWORD") or None
    if args.password_file:
        password = read_password(args.password_file)
    if password and not username:
        raise InputError("a password needs a user: add --username or set NOSEPOINT_USERNAME")
    return replace(endpoint, username=username, password=password)


def endpoint_from(args: argparse.Namespace, role: str | None = None) -> Endpoint:
    """The broker of the flags. With ``--credentials`` and no user named, log in as ``role``."""
    endpoint = login_from(args, Endpoint.parse(args.broker) if args.broker else Endpoint())
    if args.ca_file and not endpoint.tls:
        raise InputError("--ca-file needs a broker address that starts with mqtts://")
    endpoint = replace(endpoint, ca_file=args.ca_file)
    user = endpoint.username or role
    return endpoint.login(user, args.credentials) if user and not endpoint.password else endpoint


async def locate(args: argparse.Namespace, role: str = "operator") -> tuple[Endpoint, str]:
    """The broker and site of a running feeder, finding whichever the flags leave out."""
    site = args.site
    if not args.broker:
        runs = [run for run in local_runs() if site in (None, run.site)]
        if len(runs) > 1 and len({run.url for run in runs}) == 1:
            sites = listing(run.site for run in runs)
            raise InputError(f"{runs[0].url} has several sites; choose a --site: {sites}")
        if len(runs) > 1:
            choices = listing(f"--broker {run.url} ({run.site})" for run in runs)
            raise InputError(f"several feeders are running; choose one with {choices}")
        if runs:
            args = argparse.Namespace(**{**vars(args), "broker": runs[0].url})
            site = runs[0].site
    endpoint = endpoint_from(args, role)
    deadline = time.monotonic() + args.wait
    while site is None:
        try:
            site = await _only_site(
                endpoint, live=role == "dashboard" and time.monotonic() < deadline
            )
        except BrokerError as error:
            if isinstance(error, RefusedError) or time.monotonic() >= deadline:
                raise
            await asyncio.sleep(0.5)
    return endpoint, site


async def _only_site(endpoint: Endpoint, *, live: bool) -> str | None:
    """With ``live``, a map does not count: it may be all that is left of the feeder before."""
    async with SiteDiscovery(endpoint) as discovery:
        if len(discovery.known.keys() | discovery.live) != 1:
            await discovery.listen()
        elif live:
            await discovery.listen(enough=1)
    if live and not discovery.live:
        return None
    sites = sorted(discovery.live or discovery.known)
    if not sites:
        raise BrokerError(f"no feeder is running on {endpoint.url}; start one with 'nosepoint run'")
    if len(sites) > 1:
        raise InputError(f"{endpoint.url} has several sites; choose a --site: {listing(sites)}")
    return sites[0]


def _add(
    group: argparse._ActionsContainer,
    flag: str,
    metavar: str,
    kind: Callable[[str], object],
    summary: str,
    default: object = None,
) -> None:
    variable = "NOSEPOINT_" + flag[2:].upper().replace("-", "_")
    default = os.environ.get(variable) or default
    group.add_argument(flag, metavar=metavar, type=kind, default=default, help=summary)


def _site(text: str) -> str:
    if not 0 < len(text) <= 128 or not text.isprintable():
        raise argparse.ArgumentTypeError("a site is 1 to 128 printable characters")
    return text
