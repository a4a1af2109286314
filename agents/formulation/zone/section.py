"""A connected part of the message tree as one formulation, which shows what its ends would.

To its parent it is its head bus, and to each child outside it that child's parent.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from nosepoint.agents.formulation.continuation import posed_steps
from nosepoint.agents.formulation.figures import bus_columns
from nosepoint.agents.formulation.radial import RadialBus
from nosepoint.agents.formulation.state import BusSnapshot
from nosepoint.agents.formulation.zone.by_bus import FitByBus, SearchByBus, StepByBus, Vector
from nosepoint.agents.formulation.zone.compiled import (
    Compiled,
    CompiledStep,
    PosedSection,
    Unsuited,
)
from nosepoint.agents.formulation.zone.readings import Readings
from nosepoint.agents.formulation.zone.shape import Shape
from nosepoint.broker.messages.blocks import LoadGrowth, SweepResult
from nosepoint.broker.messages.limits import Nearest
from nosepoint.broker.messages.reading import Stamp
from nosepoint.grid.vsia import LogSum

Compiler = Callable[[Shape], Compiled | None]


class SectionFormulation:
    """What outlasts a step. The buses are told of a compiled step only once they are needed."""

    demand = None

    def __init__(self, shape: Shape, compiler: Compiler) -> None:
        self.shape, self.bus, self._compiler = shape, shape.names[0], compiler
        self._untold: tuple[BusSnapshot, SweepResult] | None = None
        self._wary = False  # a meter here was named bad, and must first agree again
        self._metered = all(bus.metering.metered for bus in shape.buses)
        self._rows: list[int] = []

    @cached_property
    def compiled(self) -> Compiled | None:
        return self._compiler(self.shape)

    def begin_step(self, stamp: Stamp) -> SectionStep:
        return SectionStep(self, stamp)

    def compiled_step(self, stamp: Stamp, readings: Readings) -> CompiledStep | None:
        if self._wary or not self._metered or (whole := readings.columns) is None:
            return None
        exact = self.shape.row.keys().isdisjoint((*whole.missing, *whole.cut_off, *whole.meters))
        if whole.sigma or not exact or self.compiled is None:
            return None
        if not self._rows:
            listed = {name: k for k, name in enumerate(readings.buses)}
            self._rows = [listed[name] for name in self.shape.names]
        try:
            return self.compiled.begin_step(stamp, whole, self._rows)
        except Unsuited:
            return None

    def search(self, snapshots: Mapping[int, BusSnapshot]) -> SectionSearch:
        return SectionSearch(self, snapshots)

    def controller(self) -> Any:
        return self.shape.buses[0].controller()

    def remember(self, snapshot: BusSnapshot | None, result: SweepResult) -> None:
        named = (cause.bus for cause in result.causes if cause.reason == "bad_meter")
        self._wary = not self.shape.row.keys().isdisjoint(named)
        # Of a suspect step the buses keep nothing, so they still need the one before it.
        if self._wary or snapshot is None or not snapshot.detail.compiled:
            self.tell_buses()
            self._tell(snapshot, result)
        elif not result.suspect:
            self._untold = snapshot, result

    def tell_buses(self) -> None:
        """Let each remember the last compiled step. This must come before their lines change."""
        if untold := self._untold:
            self._untold = None
            self._tell(*untold)

    def _tell(self, snapshot: BusSnapshot | None, result: SweepResult) -> None:
        snapshots = snapshot.by_bus() if snapshot else ()
        for j, bus in enumerate(self.shape.buses):
            bus.remember(snapshots[j] if snapshots else None, result)


@dataclass(frozen=True)
class _Taken:
    """The ``detail`` of a step that went bus by bus."""

    snapshots: tuple[BusSnapshot, ...]
    compiled = None


class _Retaken:
    """The ``detail`` of a compiled step. Asked for their snapshots, the buses do it again."""

    def __init__(
        self,
        compiled: CompiledStep,
        step: SectionStep,
        readings: Readings,
        blocks: Mapping[str, Any],
        answer: Any,
    ) -> None:
        self.compiled, self._shape, self._stamp = compiled, step.shape, step.stamp
        self._readings, self._blocks, self._answer = readings, blocks, answer

    @cached_property
    def snapshots(self) -> tuple[BusSnapshot, ...]:
        buses = StepByBus(self._shape, self._stamp)
        buses.read(self._readings.by_bus)
        with contextlib.suppress(ArithmeticError, ValueError):
            buses.advance(self._blocks, {}, self._answer)
        return buses.snapshots() or ()


class SectionStep:
    """Compiled for as long as the step allows it, and from then on bus by bus."""

    def __init__(self, home: SectionFormulation, stamp: Stamp) -> None:
        self.stamp, self.shape, self._home = stamp, home.shape, home
        self.log_sum: LogSum | None = None
        self.snapshot: BusSnapshot | None = None
        self._readings: Readings | None = None
        self._compiled: CompiledStep | None = None
        self._by_bus: StepByBus | None = None
        self._unread = False
        head = self.shape.buses[0].begin_step(stamp)
        self.block_type, self.request_type = head.block_type, head.request_type
        self.answer_type = head.answer_type
        self.conclude: Callable[[Any], SweepResult] = head.conclude

    def read(self, readings: Readings) -> None:
        self._readings, self._unread = readings, True

    @property
    def inexact(self) -> bool:
        return not self._quick() and any(step.inexact for step in self._buses().steps)

    @property
    def fit_inputs(self) -> object:
        inputs = [step.fit_inputs for step in self._buses().steps]
        return inputs if all(inputs) else None

    def begin_fit(self) -> FitByBus:
        self.log_sum = self.snapshot = None
        return self._buses().begin_fit()

    def estimate(
        self, blocks: Mapping[str, Any], requests: Mapping[str, Any], answer: Any, /
    ) -> tuple[Any, Mapping[str, Any]]:
        if not requests and (quick := self._quick()) and self._readings:
            with contextlib.suppress(Unsuited):
                if quick.advance(blocks, answer):
                    self.log_sum = quick.log_sum
                    if quick.snapshot is not None:
                        detail = _Retaken(quick, self, self._readings, blocks, answer)
                        self.snapshot = quick.snapshot._replace(detail=detail, section=True)
                return None, quick.answers
        buses, shape = self._buses(), self.shape
        if buses.advance(blocks, requests, answer):
            self.log_sum = buses.log_sum()
            if taken := buses.snapshots():
                self.snapshot = taken[0]._replace(detail=_Taken(taken), section=True)
        answers = {child: buses.answers[child] for child in shape.exits if child in buses.answers}
        return buses.requests.get(shape.names[0]), answers

    def eliminate(self, blocks: Mapping[str, Any], /) -> Any:
        """``estimate`` had these blocks too, and has done all that they allow."""
        if self._compiled:
            return self._compiled.block
        return self._buses().blocks.get(self.shape.names[0])

    def columns(self) -> Mapping[str, bytes]:
        if self._compiled:
            return self._compiled.columns()
        return bus_columns(self._by_bus.steps) if self._by_bus else {}

    def _quick(self) -> CompiledStep | None:
        if self._unread and self._readings and self._by_bus is None:
            self._compiled = self._home.compiled_step(self.stamp, self._readings)
            self._unread = self._compiled is None
        return self._compiled

    def _buses(self) -> StepByBus:
        if self._by_bus is None:
            self._home.tell_buses()
            self._by_bus, self._compiled = StepByBus(self.shape, self.stamp), None
            self._unread = True
        if self._unread and self._readings:
            self._by_bus.read(self._readings.by_bus)
        self._unread = False
        return self._by_bus


class SectionSearch:
    """Compiled on a radial feeder, where the buses' snapshots are all that it needs.

    Elsewhere it is only if the steps that it rests on were, and a change forgets the last nose.
    """

    snapshot: BusSnapshot
    _engine: PosedSection

    def __init__(self, home: SectionFormulation, snapshots: Mapping[int, BusSnapshot]) -> None:
        self.degraded = False
        self._home, self._snapshots = home, snapshots
        self._quick: bool | None = None

    @property
    def down_sizes(self) -> Sequence[int]:
        return self._engine.down_sizes

    @property
    def up_size(self) -> int | None:
        """``None`` too before it has been posed."""
        return None if self._quick is None else self._engine.up_size

    def pose(self, run: str, step: int, since_step: int | None) -> bool:
        if not (posed := posed_steps(self._snapshots, run, step, since_step)):
            return False
        home, (self.snapshot, since) = self._home, posed
        steps = [one for one in posed if one]
        self.degraded = any(one.degraded for one in steps)
        radial = isinstance(home.shape.buses[0], RadialBus)
        compiled = home.compiled if radial or all(one.detail.compiled for one in steps) else None
        if self._quick != (compiled is not None):
            self._quick = compiled is not None
            self._engine = compiled.search() if compiled else SearchByBus(home.shape)
        return self._engine.pose(self.snapshot, since)

    def total_growth(self, below: Sequence[LoadGrowth]) -> LoadGrowth:
        return self._engine.total_growth(below)

    def begin(self, scale: float | None) -> None:
        self._engine.begin(scale)

    def down(self, vector: Vector, /) -> Vector:
        return self._engine.down(vector)

    def share(self, vector: Vector, child: str, /) -> Vector:
        return self._engine.share(vector, child)

    def up(self, vectors: Sequence[Vector], /) -> tuple[Vector, int | str | None]:
        return self._engine.up(vectors)

    def nearest(self) -> Sequence[Nearest]:
        return self._engine.nearest()

    def spread(self, scale: float, below: Mapping[str, Vector], /) -> Vector | None:
        return self._engine.spread(scale, below)

    def sensitivities(self, scale: float) -> Sequence[complex]:
        return self._engine.sensitivities(scale)
