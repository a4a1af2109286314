"""Time, messages and memory with an agent a bus, from 100 to 100,000 buses. Takes long.

Each figure is from `nosepoint run` on a slow ramp, and counts only if the checker confirms every
agent's VSIA, VSI and margin. The first step starts from nothing; the second is a usual one.
"""

from __future__ import annotations

import contextlib
import itertools
import json
import subprocess
from collections.abc import Iterator

import psutil
from harness import Row
from sites import COMMAND, LINEAR, Cost, generated, is_sound, measure, open_broker

import nosepoint
from nosepoint.agents.spec import specs


def run(quick: bool) -> Iterator[Row]:
    sizes = (10, 20, 40, 90) if quick else (100, 300, 1000, 10_000)
    yield lone_agent()
    if not quick:
        yield measure("matpower:case1197", "--port", 0).row("case1197, embedded broker")
    yield from live(sizes)
    yield from virtual(sizes)
    with generated(sizes[-1], "chain") as feeder:
        yield measure(feeder, "--virtual").row(f"a chain {sizes[-1]:,} deep, virtual")
    with generated(sizes[-1] * (2 if quick else 10)) as feeder:
        cost = measure(feeder, "--virtual")
        yield cost.row(f"{cost.agents:,} buses, virtual")


def live(sizes: tuple[int, ...]) -> Iterator[Row]:
    costs, sockets = [], []
    for buses in sizes:
        with generated(buses) as feeder, open_broker("Mosquitto") as broker:
            process = psutil.Process(broker.pid)

            def count(process: psutil.Process = process) -> None:
                sockets.append(sum(bool(each.raddr) for each in process.net_connections()))

            costs.append(measure(feeder, "--broker", broker.url, "--workers", 2, meanwhile=count))
        assert sockets[-1] > buses
        yield costs[-1].row(f"{buses:,} buses, Mosquitto", f"{sockets[-1]:,} connections")
    yield from growth("Mosquitto", costs)
    each = added_kilobytes(costs[0], costs[-1], "agents")
    yield Row("A hosted agent, connected", each, unit="KB", target="under 50", met=each < 50)


def virtual(sizes: tuple[int, ...]) -> Iterator[Row]:
    costs = []
    for buses in sizes:
        with generated(buses) as feeder:
            costs.append(measure(feeder, "--virtual"))
        yield costs[-1].row(f"{buses:,} buses, virtual")
    yield from growth("virtual", costs)


def growth(where: str, costs: list[Cost]) -> Iterator[Row]:
    """Memory is what each added bus costs, since the interpreter's own dwarfs a small feeder's.

    The smallest feeder is left out of that: its plant runs without loading numba.
    """
    small, compiled, middle, large = costs
    figures = (
        ("CPU a bus", "ms", small, *(1e3 * c.cpu_seconds / c.agents for c in (large, small))),
        ("Messages a bus", "messages", small, *(c.messages / c.agents for c in (large, small))),
        (
            "Memory a bus",
            "KB",
            middle,
            added_kilobytes(middle, large),
            added_kilobytes(compiled, middle),
        ),
    )
    for name, unit, other, ours, peer in figures:
        work, beside = f"{name} at {large.agents:,}, {where}", f"at {other.agents:,}"
        yield Row(work, ours, beside, peer, unit, f"within {LINEAR}×", ours <= LINEAR * peer)


def added_kilobytes(smaller: Cost, larger: Cost, process: str | None = None) -> float:
    added = larger.last.megabytes.copy()
    added.subtract(smaller.last.megabytes)
    return 1e3 * (added[process] if process else added.total()) / (larger.agents - smaller.agents)


def lone_agent() -> Row:
    """Both buses of a two-bus feeder as processes, once they have done twenty steps."""
    with (
        generated(2) as feeder,
        open_broker("Mosquitto") as broker,
        contextlib.ExitStack() as stack,
    ):

        def start(*arguments: str) -> psutil.Popen:
            command = [*COMMAND, *arguments, "--broker", broker.url, "--site", "lone"]
            process = psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
            stack.callback(process.communicate)
            stack.callback(process.terminate)
            return process

        buses = specs(nosepoint.load(feeder)).values()
        agents = [start("agent", spec.model_dump_json()) for spec in buses]
        start("plant", feeder, "--period", "0.05")
        start("checker", feeder)
        start("dashboard")
        records = map(json.loads, start("watch", "--json").stdout)
        assert len(list(itertools.islice(filter(is_sound, records), 20))) == 20
        size = max(agent.memory_info().rss for agent in agents) / 1e6
    return Row("A lone agent's process", size, unit="MB", target="under 50", met=size < 50)
