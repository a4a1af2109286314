"""A section's step, fit and search, made of its buses' own, which are called in the tree's order.

What bus agents would send each other is handed over directly, so the arithmetic is theirs.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from nosepoint.agents.formulation.state import BusSnapshot
from nosepoint.agents.formulation.zone.shape import Shape
from nosepoint.broker.messages.blocks import LoadGrowth
from nosepoint.broker.messages.fit import Findings, Fit, Reduced, finite
from nosepoint.broker.messages.limits import Nearest
from nosepoint.broker.messages.reading import Reading, Stamp
from nosepoint.grid.vsia import LogSum

Vector = Sequence[float]
# A reconstruction goes up, down and up again, and a meter that is taken back does so once more.
_MOST_PASSES = 32
_MOST_NOTES = 16


class StepByBus:
    """``blocks`` and ``requests`` go by the bus that gives them, ``answers`` by the one that gets.

    As on a link, each stands until it is replaced. A bus is run again when one of its inputs is.
    """

    def __init__(self, shape: Shape, stamp: Stamp) -> None:
        self.steps: list[Any] = [bus.begin_step(stamp) for bus in shape.buses]
        self._shape = shape
        self._withdraw()

    def _withdraw(self) -> None:
        self.blocks: dict[str, Any] = {}
        self.requests: dict[str, Any] = {}
        self.answers: dict[str, Any] = {}
        self._due = set(range(len(self.steps)))

    def read(self, readings: Mapping[str, Reading]) -> None:
        for j, (name, step) in enumerate(zip(self._shape.names, self.steps, strict=True)):
            if (reading := readings.get(name)) is not None and reading != step.reading:
                step.read(reading)
                self._due.add(j)

    def begin_fit(self) -> FitByBus:
        self._withdraw()
        return FitByBus(self._shape, [step.begin_fit() for step in self.steps])

    def advance(self, blocks: Mapping[str, Any], requests: Mapping[str, Any], answer: Any) -> bool:
        """Take what the neighbours have said, and say whether any bus had work to do."""
        shape, due = self._shape, self._due
        for child, j in shape.exits.items():
            self._hand(self.blocks, child, blocks.get(child), j)
            self._hand(self.requests, child, requests.get(child), j)
        self._hand(self.answers, shape.names[0], answer, 0)
        rows = range(len(self.steps))
        for passes in range(_MOST_PASSES):
            if not due:
                return passes > 0
            rows = rows[::-1]
            for j in filter(due.__contains__, rows):
                due.remove(j)
                self._run(j)
        raise ArithmeticError("the buses' states do not settle")

    def log_sum(self) -> LogSum | None:
        sums = [step.log_sum for step in self.steps]
        if None in sums:
            return None
        totals, terms, reconstructed = zip(*sums, strict=True)
        return LogSum(sum(totals), sum(terms), any(reconstructed))

    def snapshots(self) -> tuple[BusSnapshot, ...] | None:
        taken = tuple(step.snapshot for step in self.steps)
        return taken if all(taken) else None

    def _run(self, j: int) -> None:
        shape, step = self._shape, self.steps[j]
        name, children, parent = shape.names[j], shape.children[j], shape.parent[j]
        blocks = {child: self.blocks[child] for child in children if child in self.blocks}
        requests = {child: self.requests[child] for child in children if child in self.requests}
        request, answers = step.estimate(blocks, requests, self.answers.get(name))
        if request:
            self._hand(self.requests, name, request, parent)
        for child, answer in answers.items():
            self._hand(self.answers, child, answer, shape.row.get(child, -1))
        if len(blocks) == len(children) and (block := step.eliminate(blocks)):
            self._hand(self.blocks, name, block, parent)

    def _hand(self, parts: dict[str, Any], key: str, part: object, to: int) -> None:
        if part is (known := parts.get(key)) or part == known:
            return
        if part is None:
            del parts[key]
        else:
            parts[key] = part
        if to >= 0:
            self._due.add(to)


class FitByBus:
    """One job of the state estimate. A point that is of no use at one bus is of none at all."""

    def __init__(self, shape: Shape, fits: Sequence[Fit]) -> None:
        self._shape, self._fits = shape, fits
        self._shares: dict[str, Vector] = {}
        self.findings: Findings | None = None

    def start(self, above: Vector, findings: Findings, /, *, cold: bool) -> None:
        for fit, vector in self._downward(above):
            fit.start(vector, findings, cold=cold)

    def mark(self) -> None:
        for fit in self._fits:
            fit.mark()

    def solve(self, above: Vector, /, *, audit: bool) -> None:
        for fit, vector in self._downward(above):
            fit.solve(vector, audit=audit)

    def _downward(self, above: Vector) -> Iterator[tuple[Fit, Vector]]:
        """Each bus with its parent's vector. Its own are taken once the caller has used it."""
        shape = self._shape
        shares = self._shares = {shape.names[0]: above}
        for name, children, fit in zip(shape.names, shape.children, self._fits, strict=True):
            yield fit, shares[name]
            for child in children:
                shares[child] = finite(fit.share(child))

    def move(self, fraction: float, /) -> None:
        for fit in self._fits:
            fit.move(fraction)

    def share(self, child: str, /) -> Vector:
        return self._shares[child]

    def reduce(self, below: Mapping[str, Vector], /) -> Reduced:
        shape, forms, parts = self._shape, dict(below), []
        for j in reversed(range(len(self._fits))):
            parts.append(self._fits[j].reduce({child: forms[child] for child in shape.children[j]}))
            forms[shape.names[j]] = finite(parts[-1].vector)
        return parts.pop()._replace(inner=parts[::-1])

    def expected_cost(self) -> float:
        return self._fits[0].expected_cost()

    def expected_move(self) -> float:
        return self._fits[0].expected_move()

    def impedance(self) -> tuple[float, float]:
        return self._fits[0].impedance()

    def settle(self, findings: Findings, /) -> None:
        for fit in self._fits:
            fit.settle(findings)
        found = [fit.findings or findings for fit in self._fits]
        notes = dict.fromkeys(note for own in found for note in own.notes)
        self.findings = replace(found[0], notes=tuple(notes)[:_MOST_NOTES])

    def spread(self, gradient: Vector, below: Mapping[str, Vector], /) -> Vector:
        raise ValueError("each bus's search spreads its gradient through its own fit")


class SearchByBus:
    """A bus's search outlasts a step, and starts from its last nose."""

    def __init__(self, shape: Shape) -> None:
        self._shape = shape
        self._snapshots: list[dict[int, BusSnapshot]] = [{} for _ in shape.buses]
        pairs = zip(shape.buses, self._snapshots, strict=True)
        self._searches = [bus.search(own) for bus, own in pairs]
        self._shares: dict[str, Vector] = {}
        self.down_sizes = self._searches[0].down_sizes

    @property
    def up_size(self) -> int | None:
        return self._searches[0].up_size

    def pose(self, today: BusSnapshot, since: BusSnapshot | None) -> bool:
        for own in self._snapshots:
            own.clear()
        for whole in filter(None, (since, today)):
            for own, snapshot in zip(self._snapshots, whole.by_bus(), strict=False):
                own[whole.stamp.step] = snapshot
        stamp, since_step = today.stamp, since.stamp.step if since else None
        return all(search.pose(stamp.run, stamp.step, since_step) for search in self._searches)

    def total_growth(self, below: Sequence[LoadGrowth]) -> LoadGrowth:
        own = [search.total_growth(()) for search in self._searches[1:]]
        return self._searches[0].total_growth([*own, *below])

    def begin(self, scale: float | None) -> None:
        for search in self._searches:
            search.begin(scale)

    def down(self, vector: Vector, /) -> Vector:
        shape = self._shape
        shares = self._shares = {shape.names[0]: vector}
        for name, children, search in zip(shape.names, shape.children, self._searches, strict=True):
            common = search.down(shares[name])
            for child in children:
                shares[child] = search.share(common, child)
        return vector

    def share(self, vector: Vector, child: str, /) -> Vector:
        return self._shares[child]

    def up(self, vectors: Sequence[Vector], /) -> tuple[Vector, int | str | None]:
        shape = self._shape
        risen = dict(zip(shape.exits, vectors, strict=True))
        weakest: dict[str, int | str] = {child: k for k, child in enumerate(shape.exits)}
        for j in reversed(range(len(self._searches))):
            name, children = shape.names[j], shape.children[j]
            risen[name], winner = self._searches[j].up([risen.pop(child) for child in children])
            weakest[name] = name if winner is None else weakest[children[winner]]
        return risen[name], weakest[name]

    def nearest(self) -> Sequence[Nearest]:
        return [one for search in self._searches for one in search.nearest()]

    def spread(self, scale: float, below: Mapping[str, Vector], /) -> Vector | None:
        return spread_up(self._shape, below, lambda j, own: self._searches[j].spread(scale, own))

    def sensitivities(self, scale: float) -> Sequence[complex]:
        return [complex(*search.sensitivity(scale)) for search in self._searches]


def spread_up(
    shape: Shape,
    below: Mapping[str, Vector],
    spread: Callable[[int, Mapping[str, Vector]], Vector | None],
) -> Vector | None:
    """The head's part in the nose's variance, from the exits' and from each bus by its row."""
    risen = dict(below)
    for j in reversed(range(len(shape.names))):
        if not (vector := spread(j, {child: risen.pop(child) for child in shape.children[j]})):
            return None
        risen[shape.names[j]] = vector
    return risen[shape.names[0]]
