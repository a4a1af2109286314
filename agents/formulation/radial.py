"""A bus of a balanced radial feeder: from its state estimate to its φ′ and its block."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from nosepoint.agents.formulation.bad_data import cross_check
from nosepoint.agents.formulation.continuation import RadialSearch
from nosepoint.agents.formulation.estimation import StateEstimator
from nosepoint.agents.formulation.state import (
    BusSnapshot,
    BusState,
    constants,
    parent_voltage,
    variables,
    voltage_drop,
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
from nosepoint.broker.messages.reading import Reading, Stamp
from nosepoint.grid import step, vsia
from nosepoint.grid.nose.distributed import Controller


class RadialBus:
    """What outlasts a step: the bus's lines, its latest trusted ``demand``, its meter's record."""

    def __init__(
        self, bus: str, place: Place, demand: LastDemand | None = None, *, stand_in: bool = False
    ) -> None:
        self.bus, self.demand, self.stand_in = bus, demand, stand_in
        self.topology = BusTopology(place)
        self.leads = place.parent is None
        self._named_bad = False
        self._previous: Reading | None = None

    def begin_step(self, stamp: Stamp, before: object) -> RadialStep:
        if isinstance(before, RadialStep) and before.reading is not None:
            self._previous = before.reading
        absent: Reason = "dead" if self.stand_in else "no_reading"
        estimator = StateEstimator(self.demand, self._previous, absent, named_bad=self._named_bad)
        return RadialStep(self.bus, self.topology, stamp, estimator)

    def search(self, snapshots: Mapping[int, BusSnapshot]) -> RadialSearch:
        return RadialSearch(snapshots)

    def controller(self) -> Controller:
        return Controller()

    def remember(self, snapshot: BusSnapshot | None, result: SweepResult) -> None:
        """Keep what the next step needs, but no demand that a bad meter may have tainted."""
        named = {cause.bus for cause in result.causes if cause.reason == "bad_meter"}
        # With a neighbour under suspicion too, there is nobody to check this meter against.
        self._named_bad = self.bus in named and named.isdisjoint(self.topology.neighbours)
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
    block_type, answer_type = RadialBlock, FlowEstimate

    def __init__(
        self, bus: str, topology: BusTopology, stamp: Stamp, estimator: StateEstimator
    ) -> None:
        self.stamp = stamp
        self.reading: Reading | None = None
        self.state: BusState | None = None
        self.term: float | None = None
        self.log_sum: vsia.LogSum | None = None
        self.pivot: float | None = None
        self.snapshot: BusSnapshot | None = None
        self._bus, self._topology, self._estimator = bus, topology, estimator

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
        request, answers = self._estimator.update(place, blocks, requests, answer)
        state = self.state = self._estimator.state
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
        node = constants(place)
        load = _nominal_load(node, state, ups)
        diagnosis = cross_check(bus, state, place, fed)
        reasons = [state.reconstructed] if state.reconstructed else []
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
        causes = merge_causes([own, *(up.causes for up in below)])
        meters = 1 + sum(up.buses for up in ups)
        v_mean = (state.v + sum(up.buses * up.v_mean for up in ups)) / meters
        suspect = bool(diagnosis.blamed) or any(up.suspect for up in below)
        reading = self.reading
        in_force = (reading.support_mvar, reading.shed_fraction) if reading else (0.0, 0.0)
        self.snapshot = BusSnapshot(
            self.stamp, place, state, load, v_mean, bool(causes), suspect, in_force
        )
        v_seen, v_sigma = parent_voltage(state, place.line)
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
            v_sigma=v_sigma,
            v_mean=(v_mean + voltage_drop(state, place.line)) / place.line.ratio,
            rebuilt=bool(state.reconstructed),
            doubted=diagnosis.doubted,
            outvoted=diagnosis.outvoted,
            vouched=diagnosis.vouched,
            causes=causes,
            suspect=suspect,
        )

    def conclude(self, whole: RadialBlock) -> SweepResult:
        defined = whole.buses and all(cause.reason != "nonpositive_pivot" for cause in whole.causes)
        vsi = whole.log_det / whole.buses if defined else None
        return SweepResult(vsi=vsi, causes=whole.causes, suspect=whole.suspect)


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
