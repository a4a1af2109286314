"""Draws a feeder, a ramp and a schedule of faults from one seed."""

from __future__ import annotations

import math
import random
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

from nosepoint.agents.settings import Settings
from nosepoint.broker.messages.base import Algorithm
from nosepoint.broker.messages.control import AnyCommand, Fault, Ramp, SetConsensus, Switch
from nosepoint.grid.model import Feeder, Line
from nosepoint.grid.synthetic import FEATURES, SHAPES, Feature, random_feeder
from nosepoint.grid.topology import topology
from nosepoint.grid.zones import Zones, divide, named
from nosepoint.simulator.stress.circuits import as_feeder, random_circuit

_MOST_NODAL_BUSES = 8


class _Dice(random.Random):
    """Also holds how long the faults last: mostly briefly, at times past every timeout."""

    def __init__(self, seed: int | str) -> None:
        super().__init__(seed)
        self.storm = self.choices((2.0, 4.0, 8.0), (4, 4, 1))[0]


class Injection(NamedTuple):
    """A command for the plant, or something done to the broker."""

    at: float
    what: AnyCommand | Literal["outage", "restored", "garbage"]


@dataclass(frozen=True, slots=True)
class FaultPlan:
    seed: int
    feeder: Feeder
    settings: Settings
    period: float
    storm_seconds: float
    injections: tuple[Injection, ...]
    zones: Zones | None = None

    def describe(self) -> list[str]:
        settings = self.settings
        lines = [
            f"{self.feeder.name}, {settings.consensus} consensus, growth by {settings.growth}, "
            f"a step every {self.period:g} s"
        ]
        if settings.meters is not None:
            lines.append(f"meters at the head and at: {', '.join(settings.meters) or 'no bus'}")
        if self.zones is not None:
            lines.append(f"zones: {' | '.join(map(', '.join, self.zones.members.values()))}")
        for at, what in self.injections:
            text = what if isinstance(what, str) else what.model_dump_json(exclude_none=True)
            lines.append(f"{at:6.3f} s  {text}")
        return lines


def draw(seed: int) -> FaultPlan:
    dice = _Dice(seed)
    algorithms: list[Algorithm] = ["tree", "metropolis", "push-sum"]
    algorithm = dice.choices(algorithms, (18, 1, 1))[0]
    size = dice.randint(2, 4) if algorithm != "tree" else 2 + min(int(dice.expovariate(0.45)), 22)
    features = [feature for feature in FEATURES if dice.random() < 0.25]
    sources = 2 if size > 3 and dice.random() < 0.15 else 1
    feeder = random_feeder(
        size, seed, shape=dice.choice(SHAPES), sources=sources, features=features
    )
    # These have dice of their own, so that a radial seed's plan does not hang on them.
    kind = random.Random(f"kind {seed}").choices(("radial", "looped", "unbalanced"), (4, 1, 1))[0]
    if kind == "unbalanced":
        feeder = as_feeder(random_circuit(min(size, _MOST_NODAL_BUSES), seed))
        switching = _switch_circuit(feeder, dice)
    elif kind == "looped":
        feeder = random_feeder(
            min(size + 1, _MOST_NODAL_BUSES), seed, sources=sources, features=features
        )
        feeder, switching = _with_loops(feeder, dice)
    else:
        feeder, switching = _with_tie(feeder, dice) if dice.random() < 0.2 else (feeder, [])
    growth: Literal["load", "ramp"] = "ramp" if dice.random() < 0.15 else "load"
    injections = [*_ramps(feeder, dice), *switching, *_meter_fault(feeder, features, dice)]
    for _ in range(dice.randint(1, 4)):
        injections += _fault(feeder, dice)
    if size <= 4 and dice.random() < 0.04:
        injections.append(Injection(_moment(dice), SetConsensus(algorithm=dice.choice(algorithms))))
    settings = Settings(consensus=algorithm, tolerance=1e-2, growth=growth, crowded=seed % 2 == 1)
    if (thin := random.Random(f"meters {seed}")).random() < 0.15:
        meters = tuple(bus.id for bus in feeder.buses if thin.random() < 0.4)
        settings = replace(settings, meters=meters)
    feeder, settings = _with_limits(feeder, settings, random.Random(f"limits {seed}"))
    feeder = _with_floors(feeder, random.Random(f"floors {seed}"))
    period = dice.choices((0.15, 0.5, 1.0, 2.0), (size <= 3, 1, 6, 3))[0]
    return FaultPlan(
        seed,
        feeder,
        settings,
        period,
        dice.storm,
        tuple(sorted(injections, key=lambda one: one.at)),
    )


def in_zones(plan: FaultPlan) -> FaultPlan | None:
    """For some seeds, the same plan with zones of any shape, of which one may die."""
    dice, feeder = _Dice(f"zones {plan.seed}"), plan.feeder
    if len(feeder.buses) < 4 or dice.random() >= 0.4:
        return None
    if dice.random() < 0.3:
        zones = divide(feeder, dice.randint(2, 6))
    else:
        zone, apart = dict[str, str](), dice.uniform(0.1, 0.6)
        for bus in topology(feeder).parent:
            near = [other for other in topology(feeder).joins[bus] if other in zone]
            zone[bus] = zone[dice.choice(near)] if near and dice.random() >= apart else bus
        zones = named(feeder, zone)
    dice.storm, injections = plan.storm_seconds, list(plan.injections)
    if dice.random() < 0.5:
        injections += _spell(dice, kind="crash", buses=(dice.choice(list(zones.members)),))
    return replace(plan, zones=zones, injections=tuple(sorted(injections, key=lambda one: one.at)))


def _with_limits(
    feeder: Feeder, settings: Settings, dice: random.Random
) -> tuple[Feeder, Settings]:
    """Rate none, most or all of the lines near the whole load, and narrow some voltage limits."""
    share, generosity = dice.choice((0, 0.8, 1, 1)), dice.choice((1, 3, 30))

    def rating(size: float) -> float | None:
        return size * generosity * dice.uniform(0.3, 2) if size and dice.random() < share else None

    if dice.random() < 0.3:
        settings = replace(settings, min_voltage_pu=dice.uniform(0.6, 0.98))
    if dice.random() < 0.2:
        settings = replace(settings, max_voltage_pu=dice.uniform(1.0, 1.06))
    settings = replace(settings, max_unbalance_percent=dice.choice((0.5, 2.0, 10.0)))
    if circuit := feeder.circuit:
        mva = sum(math.hypot(load.p_mw, load.q_mvar) for load in circuit.loads)
        amps = {bus.id: 1e3 * mva / (3 * bus.phase_kv) for bus in circuit.buses}
        rated = (replace(e, rating_amps=rating(amps[e.terminals[0].bus])) for e in circuit.elements)
        return as_feeder(circuit.with_elements(*rated)), settings
    mva = sum(math.hypot(load.p_mw, load.q_mvar) for load in feeder.loads)
    lines = tuple(replace(line, rating_mva=rating(mva)) for line in feeder.lines)
    buses = tuple(
        replace(bus, min_voltage_pu=dice.uniform(0.8, 0.98), max_voltage_pu=dice.uniform(1, 1.1))
        if dice.random() < 0.2
        else bus
        for bus in feeder.buses
    )
    return replace(feeder, buses=buses, lines=lines), settings


def _with_floors(feeder: Feeder, dice: random.Random) -> Feeder:
    """Give some buses of a circuit a lower limit, and put some regulators' at their set-points."""
    floors = {unit.bus: unit.voltage_pu for unit in feeder.generators if dice.random() < 0.2}
    if feeder.circuit:
        floors = {bus.id: dice.uniform(0.8, 0.98) for bus in feeder.buses if dice.random() < 0.2}
    buses = (
        replace(bus, min_voltage_pu=floors.get(bus.id) or bus.min_voltage_pu)
        for bus in feeder.buses
    )
    return replace(feeder, buses=tuple(buses))


def _moment(dice: _Dice) -> float:
    """Often just after a whole second, when a step is in flight."""
    if dice.random() < 0.5:
        return dice.randrange(int(dice.storm) - 1) + dice.uniform(0, 0.05)
    return dice.uniform(0, dice.storm - 1)


def _ramps(feeder: Feeder, dice: _Dice) -> list[Injection]:
    loaded = [load.bus for load in feeder.loads]
    buses = tuple(dice.sample(loaded, min(len(loaded), 2))) if dice.random() < 0.3 else None
    ramp = Ramp(to=dice.uniform(0.5, 6.0), steps=dice.randint(1, 5), buses=buses)
    if feeder.circuit and dice.random() < 0.4:
        ramp = ramp.model_copy(update={"phase": dice.randint(1, 3)})
    return [Injection(dice.uniform(0, 1), ramp)]


def _with_loops(feeder: Feeder, dice: _Dice) -> tuple[Feeder, list[Injection]]:
    """Add ties that are closed from the start, or are closed in the run before a line is opened."""
    ties, injections, at = [], [], _moment(dice)
    for number in range(dice.choice((1, 1, 2, 3))):
        like, ends = dice.choice(feeder.lines), dice.sample([bus.id for bus in feeder.buses], 2)
        closed = dice.random() < 0.4
        tie = Line(f"tie{number}", ends[0], ends[1], like.r_pu + 0.01, like.x_pu + 0.01)
        ties.append(replace(tie, from_closed=closed, to_closed=closed))
        injections += [] if closed else [Injection(at, Switch(close=(tie.id,)))]
    if dice.random() < 0.5:
        opening = Switch(open=(dice.choice(feeder.lines).id,))
        injections.append(Injection(dice.uniform(at, dice.storm), opening))
    return replace(feeder, lines=(*feeder.lines, *ties)), injections


def _switch_circuit(feeder: Feeder, dice: _Dice) -> list[Injection]:
    """Open a line or one phase of it, and perhaps close it again."""
    assert feeder.circuit is not None
    lines = [element for element in feeder.circuit.elements if element.kind == "line"]
    if not lines or dice.random() < 0.6:
        return []
    line, at = dice.choice(lines), _moment(dice)
    phase = dice.choice((None, line.terminals[0].conductors[0]))
    opening = Injection(at, Switch(open=(line.id,), phase=phase))
    closing = Injection(dice.uniform(at, dice.storm), Switch(close=(line.id,)))
    return [opening, closing] if dice.random() < 0.5 else [opening]


def _with_tie(feeder: Feeder, dice: _Dice) -> tuple[Feeder, list[Injection]]:
    """Add an open tie, and move a bus onto it. Some such moves are refused, or cut buses off."""
    parents = topology(feeder).parent
    line = dice.choice(feeder.lines)
    first, second = dice.sample(sorted(parents), 2)
    tie = Line(
        "tie", first, second, line.r_pu + 0.01, line.x_pu + 0.01, from_closed=False, to_closed=False
    )
    switch = Switch(open=(line.id,), close=("tie",) * (dice.random() < 0.8))
    return replace(feeder, lines=(*feeder.lines, tie)), [Injection(_moment(dice), switch)]


def _meter_fault(feeder: Feeder, features: list[Feature], dice: _Dice) -> list[Injection]:
    """At most one meter lies, and only in a way that the branch flow equations can reveal."""
    bus, kind = (dice.choice(feeder.buses).id,), dice.random()
    if kind < 0.1:
        return _spell(dice, kind="noise", value=dice.choice((0.001, 0.005, 0.02)))
    if kind < 0.2:
        error = dice.choice((-1, 1)) * dice.uniform(0.01, 0.3)
        quantity = dice.choice((None, "v", "p", "q", "l"))
        return _spell(dice, kind="bias", buses=bus, value=error, quantity=quantity)
    if kind < 0.3 and not {"regulators", "switches"}.intersection(features):
        return _spell(dice, kind="freeze", buses=bus)
    return []


def _fault(feeder: Feeder, dice: _Dice) -> list[Injection]:
    names = [bus.id for bus in feeder.buses]
    some = tuple(dice.sample(names, dice.choice((1, 1, 1, 2))))
    line, at = dice.choice(feeder.lines), _moment(dice)
    match dice.randrange(14):
        case 0 | 1:
            return _spell(dice, kind="loss", value=dice.uniform(0.05, 0.6))
        case 2:
            return _spell(dice, kind="delay", value=dice.uniform(0.001, 0.4))
        case 3:
            return _spell(dice, kind="duplicate", value=dice.random())
        case 4:
            return _spell(dice, kind="reorder", value=dice.choice((0.005, 0.1, 1.0, 3.0)))
        case 5:
            return _spell(dice, kind="cut", buses=dice.sample((line.from_bus, line.to_bus), 2))
        case 6:
            return _spell(dice, kind="partition", buses=dice.sample(names, len(names) // 2))
        case 7 | 8:
            return _spell(dice, kind="crash", buses=some)
        case 9:
            return _spell(dice, kind="skew", buses=some, value=2 ** dice.uniform(-2, 2))
        case 10:
            return _spell(dice, kind="gap", buses=some)
        case 11:
            return [Injection(at, Fault(kind="plant-restart"))]
        case 12:
            return [
                Injection(at, "outage"),
                Injection(min(at + _length(dice), dice.storm), "restored"),
            ]
    return [Injection(_moment(dice), "garbage") for _ in range(5)]


def _spell(dice: _Dice, **fields: Any) -> list[Injection]:
    fault, start = Fault(**fields), _moment(dice)
    end = min(start + _length(dice), dice.storm)
    return [
        Injection(start, fault),
        Injection(end, Fault(kind=fault.kind, buses=fault.buses, clear=True)),
    ]


def _length(dice: _Dice) -> float:
    """From the blink of a restart to longer than any timeout."""
    return dice.choice((dice.uniform(0.001, 0.05), dice.uniform(0.05, 3), dice.uniform(3, 8), 8))
