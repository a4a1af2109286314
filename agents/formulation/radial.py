"""A bus of a balanced radial feeder: from its state estimate to its φ′ and its block."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from nosepoint.agents.formulation.bad_data import Diagnosis, cross_check
from nosepoint.agents.formulation.continuation import RadialSearch
from nosepoint.agents.formulation.estimation import StateEstimator
from nosepoint.agents.formulation.limits import Watch, concluded, own_floor, watch_radial
from nosepoint.agents.formulation.metering import Metering
from nosepoint.agents.formulation.radial_fit import FitPoint, RadialFit
from nosepoint.agents.formulation.state import (
    BusSnapshot,
    BusState,
    constants,
    parent_voltage,
    variables,
)
from nosepoint.agents.formulation.topology import BusTopology
from nosepoint.broker.messages.base import Cause, Reason, merge_causes
from nosepoint.broker.messages.blocks import (
    FlowEstimate,
    FlowRequest,
    LastDemand,
    Place,
    RadialBlock,
    SweepResult,
)
from nosepoint.broker.messages.limits import merge_limits
from nosepoint.broker.messages.reading import Reading, Stamp
from nosepoint.grid import step, vsia
from nosepoint.grid.nose.distributed import Controller


class RadialBus:
    """What outlasts a step: the bus's lines, its latest trusted ``demand``, its meter's record."""

    def __init__(
        self,
        bus: str,
        place: Place,
        demand: LastDemand | None = None,
        *,
        stand_in: bool = False,
        metering: Metering,
    ) -> None:
        self.metering = metering
        self.estimated: tuple[int, FitPoint] | None = None  # with its layout, for a warm start
        self.bus, self.demand, self.stand_in = bus, demand, stand_in
        self.topology = BusTopology(place)
        self.leads, self.band = place.parent is None, place.equipment.band
        self._named_bad = False

    def begin_step(self, stamp: Stamp) -> RadialStep:
        absent: Reason = "dead" if self.stand_in else "no_reading"
        estimator = StateEstimator(self.demand, absent, named_bad=self._named_bad)
        return RadialStep(self, stamp, estimator)

    def search(self, snapshots: Mapping[int, BusSnapshot]) -> RadialSearch:
        return RadialSearch(self.bus, snapshots, own_floor(self.band, self.metering.settings))

    def controller(self) -> Controller:
        return Controller()

    def remember(self, snapshot: BusSnapshot | None, result: SweepResult) -> None:
        """Keep what the next step needs, but no demand that a bad meter may have tainted."""
        named = {cause.bus for cause in result.causes if cause.reason == "bad_meter"}
        # With a neighbour under suspicion too, there is nobody to check this meter against.
        self._named_bad = self.bus in named and named.isdisjoint(self.topology.neighbours)
        if snapshot is not None and isinstance(snapshot.fit, RadialFit):
            self._named_bad = False
            self.estimated = None if result.suspect else (snapshot.stamp.layout, snapshot.fit.point)
        if snapshot is not None and not result.suspect and (state := snapshot.state).v > 0:
            self.demand = LastDemand(
                v=state.v,
                load_p=snapshot.load.real,
                load_q=snapshot.load.imag,
                generation_p=state.generation.real,
                generation_q=state.generation.imag,
                regulated_q=state.regulated_q,
            )


class RadialStep:
    """The bus at one step, as the sweep drives it. ``term`` is φ′, and ``log_sum`` its share."""

    phases: Sequence[tuple[int, float, float]] = ()
    block_type, request_type, answer_type = RadialBlock, FlowRequest, FlowEstimate

    def __init__(self, bus: RadialBus, stamp: Stamp, estimator: StateEstimator) -> None:
        self.stamp = stamp
        self.reading: Reading | None = None
        self.state: BusState | None = None
        self.term: float | None = None
        self.log_sum: vsia.LogSum | None = None
        self.pivot: float | None = None
        self.loading: float | None = None
        self.snapshot: BusSnapshot | None = None
        self._home, self._estimator = bus, estimator
        self._bus, self._topology = bus.bus, bus.topology
        self._fit: RadialFit | None = None

    @property
    def inexact(self) -> bool:
        return self._estimator.helpless or self._home.metering.inexact(self.reading)

    @property
    def fit_inputs(self) -> object:
        return self._topology.place and (self._topology.place, self.reading)

    def begin_fit(self) -> RadialFit:
        place, home = self._topology.place, self._home
        assert place is not None
        self.state = self.term = self.log_sum = self.pivot = self.snapshot = None
        last = home.estimated[1] if home.estimated and home.estimated[0] == place.layout else None
        self._fit = RadialFit(self._bus, place, home.metering, self.stamp, self.reading, last)
        return self._fit

    def read(self, reading: Reading) -> None:
        self.reading = reading
        self._estimator.read(reading)

    def estimate(
        self,
        blocks: Mapping[str, RadialBlock],
        requests: Mapping[str, FlowRequest],
        answer: FlowEstimate | None,
    ) -> tuple[FlowRequest | None, Mapping[str, FlowEstimate]]:
        place, path = self._topology.place, self._topology.path
        if place is None:
            return None, {}
        answers: dict[str, FlowEstimate]
        state: BusState | None
        if self._fit:
            (place, state, _), path, request, answers = (
                self._fit.estimate(),
                self._fit.path,
                None,
                {},
            )
        else:
            request, answers = self._estimator.update(place, blocks, requests, answer)
            state = self._estimator.state
        self.state = state
        if state is None or path is None:
            return request, {}
        if not place.source:
            line = complex(place.line.r, place.line.x)
            self.term = vsia.diagonal_term(state.v, state.l, line, path)
        self.log_sum = vsia.own_sum(self.term, bool(state.reconstructed))
        return request, answers

    def eliminate(self, blocks: Mapping[str, RadialBlock]) -> RadialBlock | None:
        bus, state, place = self._bus, self.state, self._topology.place
        if state is None or place is None or self._topology.path is None:
            return None
        # The first source also has the blocks of the other sources, which no line joins to it.
        fed = {name: blocks[name] for name in place.children}
        ups, below = list(fed.values()), blocks.values()
        fit, found = self._fit, self._fit and self._fit.findings
        if fit:
            place, _, load = fit.estimate()
            diagnosis, reasons = Diagnosis([], (), vouched=False), self._absences(fit)
        else:
            load = _nominal_load(constants(place), state, ups)
            diagnosis = cross_check(bus, state, place, fed)
            reasons = [state.reconstructed] if state.reconstructed else []
        node = constants(place)
        log_det, a, b = sum(up.log_det for up in below), 0.0, 0.0
        unpaired = sum(up.unpaired for up in ups)
        if not place.source:
            factor, unpaired = _factorise(node, state, load, ups)
            self.pivot, a, b = factor.pivot, factor.gain.p, factor.gain.q
            log_det += math.log(abs(self.pivot) or 1.0)
            reasons += ["nonpositive_term"] * ((self.term or 0.0) <= 0)
        own = [Cause(bus=bus, reason=reason) for reason in reasons]
        unpaired_bus = None
        if unpaired:
            unpaired_bus = next((up.unpaired_bus for up in ups if up.unpaired), bus)
        if self.pivot == 0 or (place.source and unpaired):
            own.append(Cause(bus=unpaired_bus or bus, reason="nonpositive_pivot"))
        own += [Cause(bus=name, reason="bad_meter") for name in diagnosis.blamed]
        own += found.causes if found and place.parent is None else ()
        causes = merge_causes([own, *(up.causes for up in below)])
        suspect = bool(diagnosis.blamed) or any(up.suspect for up in below)
        suspect = suspect or bool(found and found.suspect)
        reading = self.reading
        in_force = (reading.support_mvar, reading.shed_fraction) if reading else (0.0, 0.0)
        watch = Watch(bus, self._home.band, self._home.metering.settings)
        watched = watch_radial(watch, bus, place, state, fit.deviations() if fit else (0.0, 0.0))
        limits, self.loading = merge_limits([watched, *(up.limits for up in below)]), watch.loading
        self.snapshot = BusSnapshot(
            self.stamp, place, state, load, state.v, bool(causes), suspect, in_force,
            fit=fit, limits=limits,
        )  # fmt: skip
        v_seen = parent_voltage(state, place.line)
        return RadialBlock(
            p=state.p,
            q=state.q,
            a=a,
            b=b,
            log_det=log_det,
            unpaired=unpaired,
            unpaired_bus=unpaired_bus,
            buses=sum(up.buses for up in below) + (not place.source),
            v_seen=v_seen,
            v_sigma=0.0,
            v_mean=v_seen,
            rebuilt=bool(state.reconstructed),
            doubted=diagnosis.doubted,
            outvoted=diagnosis.outvoted,
            vouched=diagnosis.vouched,
            causes=causes,
            suspect=suspect,
            limits=limits,
        )

    def _absences(self, fit: RadialFit) -> list[Reason]:
        """A bus that has no meter is no fault. One whose meter gave nothing of use is."""
        if self._home.stand_in:
            return ["dead"]
        return ["no_reading"] if self._home.metering.metered and not any(fit.readings) else []

    def conclude(self, whole: RadialBlock) -> SweepResult:
        defined = whole.buses and all(cause.reason != "nonpositive_pivot" for cause in whole.causes)
        vsi = whole.log_det / whole.buses if defined else None
        return concluded(vsi, whole)


def _nominal_load(node: step.Node, state: BusState, children: Sequence[RadialBlock]) -> complex:
    """The bus's load at 1 pu: whatever its own flow and its children's leave unexplained."""
    onward_p = sum(up.p for up in children) - state.generation.real
    onward_q = sum(up.q for up in children) - state.generation.imag - state.regulated_q
    return complex(*step.metered_load(node, variables(state), onward_p, onward_q))


def _factorise(
    node: step.Node, state: BusState, load: complex, children: Sequence[RadialBlock]
) -> tuple[step.Factor, int]:
    """The bus eliminated, and the negative pivots of its subtree that nothing makes up for."""
    sum_a = sum_b = 0.0
    below = step.Unpaired(0, 0.0, 0.0)
    for up in children:
        sum_a, sum_b = sum_a + up.a, sum_b + up.b
        if up.unpaired:
            below = step.Unpaired(below.pivots + up.unpaired, below.a + up.a, below.b + up.b)
    own = variables(state)
    factor = step.metered_factor(node, own, load.real, load.imag, state.regulated_q, sum_a, sum_b)
    return factor, int(step.unpaired(node, own, factor, below).pivots)
