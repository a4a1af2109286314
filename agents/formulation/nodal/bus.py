"""A bus of an unbalanced or looped feeder: from its state to its φ′ and its block.

Voltages go down the tree, so that every meter is turned to one reference. Blocks come back up.

    VSI = (Σ ln det(1 + Z·N) + ln det Y − ln det Y_series + Σ ln v) / n
    φ′ = |V|² − |Z·J|² − 2·Re[(Z·J)·conj(T·J)],  with Z + T the bus's block of Y⁻¹
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from nosepoint.agents.formulation.limits import Watch, concluded
from nosepoint.agents.formulation.metering import Metering
from nosepoint.agents.formulation.nodal import loads
from nosepoint.agents.formulation.nodal.elimination import (
    Block,
    Complexes,
    Factor,
    packed,
    unpacked,
)
from nosepoint.agents.formulation.nodal.fit import NodalFit
from nosepoint.agents.formulation.nodal.limits import Ammeters, Instruments
from nosepoint.agents.formulation.nodal.metering import norm, parent_slack, summing_slack
from nosepoint.agents.formulation.nodal.search import NodalSearch
from nosepoint.agents.formulation.nodal.state import (
    NodalState,
    metered,
    reconstructed,
    with_missing_load,
)
from nosepoint.agents.formulation.nodal.steering import NodalController
from nosepoint.agents.formulation.nodal.unknowns import Unknowns
from nosepoint.agents.formulation.nodal.walk import Walk
from nosepoint.agents.formulation.state import BusSnapshot, BusState
from nosepoint.broker.messages.base import Cause, Reason, merge_causes
from nosepoint.broker.messages.blocks import (
    FittedAdmittance,
    FrontVoltages,
    NodalBlock,
    NodalDemand,
    NodalPlace,
    SweepResult,
)
from nosepoint.broker.messages.limits import LimitSummary, merge_limits
from nosepoint.broker.messages.reading import Reading, Stamp
from nosepoint.grid import step, vsia

AT_THE_ROOT = FrontVoltages(voltages=(), currents=())


class NodalBus:
    """What outlasts a step: the bus's place in the tree, and its latest trusted ``demand``."""

    def __init__(
        self,
        bus: str,
        home: NodalPlace | None,
        base_mva: float,
        demand: NodalDemand | None = None,
        *,
        stand_in: bool = False,
        metering: Metering,
    ) -> None:
        self.bus, self.base_mva, self.demand, self.stand_in = bus, base_mva, demand, stand_in
        self.topology = Walk(bus, home)
        self.leads = bool(home and home.connections.root)
        self.metering = metering
        self._unknowns: Unknowns | None = None
        self._instruments: Instruments | None = None

    def instruments(self) -> Instruments:
        """Made once for each layout."""
        equations, subtree = self.topology.equations, self.topology.subtree
        if equations is None or subtree is None:
            raise ValueError("the walk is not over")
        if self._instruments is None or self._instruments.block is not equations.block:
            self._instruments = Instruments(equations.block, looped=bool(subtree.ties))
        return self._instruments

    def unknowns(self) -> Unknowns:
        """Made once for each layout, and only if a step is estimated."""
        if (equations := self.topology.equations) is None:
            raise ValueError("the walk is not over")
        if self._unknowns is None or self._unknowns.equations is not equations:
            self._unknowns = Unknowns(equations, self.base_mva)
        return self._unknowns

    def begin_step(self, stamp: Stamp) -> NodalStep:
        return NodalStep(self, stamp)

    def remember(self, snapshot: BusSnapshot | None, result: SweepResult) -> None:
        if snapshot is not None and not result.suspect and not snapshot.state.reconstructed:
            self.demand = snapshot.detail.remembered()

    def search(self, snapshots: Mapping[int, BusSnapshot]) -> NodalSearch:
        return NodalSearch(snapshots, self.base_mva, self.metering)

    def controller(self) -> NodalController:
        return NodalController()


class NodalStep:
    """The bus at one step. ``phases`` has each live phase's number, voltage and φ′."""

    block_type, request_type, answer_type = NodalBlock, FittedAdmittance, FrontVoltages

    def __init__(self, bus: NodalBus, stamp: Stamp) -> None:
        self.stamp = stamp
        self.reading: Reading | None = None
        self.state: BusState | None = None
        self.term: float | None = None
        self.phases: list[tuple[int, float, float]] = []
        self.log_sum: vsia.LogSum | None = None
        self.pivot: float | None = None
        self.loading: float | None = None
        self.snapshot: BusSnapshot | None = None
        self._bus, self._last = bus, bus.demand
        self._state: NodalState | None = None
        self._inputs: tuple[object, ...] = ()
        self._rough = False
        self._answers: dict[str, FrontVoltages] = {}
        self._eliminated: tuple[NodalState, Mapping[str, NodalBlock], NodalBlock] | None = None
        self._fit: NodalFit | None = None
        self._refitted: tuple[Block, FittedAdmittance] | None = None

    def read(self, reading: Reading) -> None:
        self.reading = reading

    @property
    def inexact(self) -> bool:
        """A bad meter's numbers would be in every sum, so its step is estimated too."""
        block = self._eliminated[2] if self._eliminated else None
        bad = block and any(cause.reason == "bad_meter" for cause in block.causes)
        return bool(bad) or self._bus.metering.inexact(self.reading)

    @property
    def fit_inputs(self) -> object:
        equations = self._bus.topology.equations
        return equations and (equations, self.reading)

    def begin_fit(self) -> NodalFit:
        self.state = self.term = self.log_sum = self.pivot = self.snapshot = None
        self._state = self._refitted = self._eliminated = None
        self._inputs, self._answers, self.phases = (), {}, []
        bus = self._bus
        self._fit = NodalFit(bus.unknowns(), bus.metering, self.reading, self.stamp.time)
        return self._fit

    def estimate(
        self,
        blocks: Mapping[str, NodalBlock],
        requests: Mapping[str, FittedAdmittance],
        answer: FrontVoltages | None,
    ) -> tuple[FittedAdmittance | None, Mapping[str, FrontVoltages]]:
        if self._fit is not None:
            return self._adopt(self._fit, requests, answer)
        equations, reading = self._bus.topology.equations, self.reading
        above = AT_THE_ROOT if equations and equations.block.own.root else answer
        if equations is None or above is None:
            return None, {}
        if (equations, reading, above) == self._inputs:
            return None, self._answers
        reason: Reason = "dead" if self._bus.stand_in else "bad_meter" if reading else "no_reading"
        state = None
        if reading is not None:
            state = metered(equations, reading, above)
        state = self._state = state or reconstructed(equations, self._last, above, reason)
        self._inputs, self._answers = (equations, reading, above), {}
        self._rough = above.rough
        for child, at in equations.block.picks.items() if state else ():
            assert state is not None
            toward, own = equations.metering.toward[child], state.branches
            self._answers[child] = FrontVoltages(
                voltages=packed(state.voltages[at]),
                currents=None if own is None else packed(own[toward]),
                rough=above.rough or own is None,
            )
        return None, self._answers

    def _adopt(
        self, fit: NodalFit, requests: Mapping[str, FittedAdmittance], answer: FrontVoltages | None
    ) -> tuple[FittedAdmittance | None, Mapping[str, FrontVoltages]]:
        """With the estimated impedances, ``Y`` is eliminated again and its inverse comes down."""
        equations = self._bus.topology.equations
        if fit.findings is None or equations is None:
            return None, {}
        if self._refitted is None:
            below = {name: part.admittance for name, part in requests.items()}
            if below.keys() != equations.block.picks.keys():
                return None, {}
            block = fit.refactorised(below)
            self._refitted = block, FittedAdmittance(admittance=packed(block.reduced))
        block, request = self._refitted
        front = () if block.own.root else answer.inverse if answer else None
        if self._state is None and front is not None:
            inverse = block.inverse(unpacked(front))
            for child, at in block.picks.items():
                share = packed(inverse[at[:, None], at])
                self._answers[child] = FrontVoltages(voltages=(), inverse=share)
            self._state = fit.state(equations.refitted(block, inverse[: block.size, : block.size]))
        return request, self._answers

    def eliminate(self, below: Mapping[str, NodalBlock]) -> NodalBlock | None:
        state = self._state
        if state is None or below.keys() != state.equations.block.picks.keys():
            return None
        # Such a block answers a stand-in, or this bus before its reading came: it is unchecked.
        if any(up.rough and not self._answers[name].rough for name, up in below.items()):
            return None
        if self._eliminated is None or self._eliminated[:2] != (state, below):
            self._eliminated = state, below, self._block(state, below)
        return self._eliminated[2]

    def conclude(self, whole: NodalBlock) -> SweepResult:
        reasons = {cause.reason for cause in whole.causes}
        defined = whole.phases and "nonpositive_pivot" not in reasons
        vsi = whole.log_det / whole.phases if defined else None
        return concluded(vsi, whole)

    def _block(self, state: NodalState, below: Mapping[str, NodalBlock]) -> NodalBlock:
        bus, block, ups = self._bus.bus, state.equations.block, below.values()
        size = block.size
        drawn = np.zeros((len(block.nodes), 2), complex)
        for name, at in block.picks.items():
            drawn[at] += unpacked(below[name].drawn).reshape(-1, 2)
        if state.reconstructed:
            state = with_missing_load(state, drawn[:size].sum(axis=1))
        drawn[:size, 0] += state.drawn
        onward = drawn[size:] + block.b.dot(drawn[:size])
        if state.held is not None:
            onward[:, 1] += block.pull @ state.held
        factor = self._factor(state, below)
        self.pivot = float(np.linalg.det(factor.pivot))
        log_v = self._take_terms(state, drawn[:size, 0])
        slack = sum(up.slack for up in ups)
        slack += summing_slack(
            state.equations.metering.scale, norm(state.drawn), norm(onward[:, 1])
        )
        doubts = state.doubts or not _adds_up(state, below, drawn[:size], slack)
        reasons: list[Reason] = [state.reconstructed] if state.reconstructed else []
        reasons += self._absences(self._fit) if self._fit else ()
        if not (state.settled or reasons):
            reasons.append("no_reading")
        if self.term is not None and self.term <= 0:
            reasons.append("nonpositive_term")
        if self.pivot == 0 or any(not value.imag for value in block.unstable(factor.pivot)):
            reasons.append("nonpositive_pivot")
        blamed = _blamed(bus, doubts, below, root=block.own.root)
        own = [Cause(bus=bus, reason=reason) for reason in reasons]
        own += [Cause(bus=name, reason="bad_meter") for name in blamed]
        findings = self._fit.findings if self._fit else None
        own += findings.causes if findings and block.own.root else ()
        causes = merge_causes([own, *(up.causes for up in ups)])
        # With no meter at either end of its line, a bus's load is only what it last was.
        guessed = state.reconstructed and state.sent is None and state.sizes and not block.held
        suspect = bool(blamed or doubts or guessed) or any(up.suspect for up in ups)
        suspect = suspect or bool(findings and findings.suspect)
        watched, ammeters = self._watch(state)
        limits = merge_limits([watched, *(up.limits for up in ups)])
        snapshot = self._snapshot(state, degraded=bool(causes) or doubts, suspect=suspect)
        self.snapshot = snapshot._replace(limits=limits, ammeters=ammeters)
        log_det = math.log(abs(self.pivot) or 1.0) + block.log_shunts + log_v
        return NodalBlock(
            slopes=packed(factor.onward),
            drawn=packed(onward),
            slack=slack,
            log_det=log_det + sum(up.log_det for up in ups),
            phases=len(block.phases) + sum(up.phases for up in ups),
            doubts=doubts,
            rough=self._rough and self._fit is None,
            causes=causes,
            suspect=suspect,
            limits=limits,
        )

    def _watch(self, state: NodalState) -> tuple[LimitSummary, Ammeters]:
        bus, spread = self._bus, self._fit.uncertainty() if self._fit else None
        watch = Watch(bus.bus, state.equations.block.own.band, bus.metering.settings)
        ammeters = bus.instruments().ammeters(spread)
        summary = bus.instruments().read(watch, state, ammeters, spread, rough=self._rough)
        self.loading = watch.loading
        return summary, ammeters

    def _absences(self, fit: NodalFit) -> list[Reason]:
        """A bus that has no meter is no fault, nor is a source behind its own impedance."""
        bus, own = self._bus, self._bus.unknowns().equations.block.own
        if bus.stand_in:
            return ["dead"]
        fictitious = own.held and (base := bus.metering.base) and not base.head
        return ["no_reading"] if bus.metering.metered and not (fit.metered or fictitious) else []

    def _factor(self, state: NodalState, below: Mapping[str, NodalBlock]) -> Factor:
        block, base = state.equations.block, self._bus.base_mva
        slopes = loads.linearised(block, state.terms(), state.own)
        if control := block.own.control:
            mode = step.regulator_mode(loads.regulator(control, base), state.regulated_q)
            v_set = control.v_set if mode == step.REGULATING else None
            loads.regulated(slopes, state.own[0], state.regulated_q, v_set, base)
        return block.eliminate(slopes, [below[name].slopes for name in block.picks], state.held)

    def _take_terms(self, state: NodalState, drawn: Complexes) -> float:
        """Work out each phase's φ′, and give Σ ln v."""
        block, drops = state.equations.block, state.equations.drops.dot(drawn).tolist()
        parts = (state.own, drops[: block.size], drops[block.size :])
        phases = [
            (k, abs(v), abs(v) ** 2 - abs(whole) ** 2 + abs(whole - own) ** 2)
            for k, v, own, whole in zip(block.own.phases, *map(block.measured, parts), strict=True)
        ]
        logs = [math.log(term) for _, _, term in phases if term > 0]
        self.log_sum = vsia.LogSum(sum(logs), len(logs), bool(state.reconstructed))
        self.term = min((term for _, _, term in phases), default=None)
        self.phases = [] if block.own.balanced else phases
        return sum(2 * math.log(voltage) for _, voltage, _ in phases)

    def _snapshot(self, state: NodalState, *, degraded: bool, suspect: bool) -> BusSnapshot:
        block, reading, base = state.equations.block, self.reading, self._bus.base_mva
        voltages = block.measured(state.own) or [state.own[k] for k in block.held]
        v = min(map(abs, voltages), default=0.0) ** 2
        load = state.equations.loads.rated(state.sizes) / base
        flow = (reading.p, reading.q, reading.l) if reading else (math.nan,) * 3
        if self._fit is not None:
            power = self._fit.flow() / base
            flow = power.real, power.imag, abs(power) ** 2 / v if v and not block.held else 0.0
        self.state = BusState(v, *flow, 0j, state.regulated_q, state.sigma, state.reconstructed)
        in_force = (reading.support_mvar, reading.shed_fraction) if reading else (0.0, 0.0)
        return BusSnapshot(
            self.stamp, None, self.state, load, v, degraded, suspect, in_force, state, self._fit
        )


def _adds_up(
    state: NodalState, below: Mapping[str, NodalBlock], drawn: Complexes, slack: float
) -> bool:
    """Whether the parent's meter sends what the subtree's draw, unless a fault explains it."""
    troubled = any(up.suspect or up.causes for up in below.values())
    if troubled or state.reconstructed or state.sent is None or not state.sent.size:
        return True
    metering, front = state.equations.metering, state.voltages[len(drawn) :]
    left = metering.unexplained(front, state.sent, drawn[:, 0] + drawn[:, 1], state.held)
    return norm(left) <= slack + parent_slack(metering.stiffness, norm(state.sent))


def _blamed(bus: str, doubts: bool, below: Mapping[str, NodalBlock], *, root: bool) -> list[str]:
    """A bad meter fails on all its lines, so one that doubts its parent explains its children."""
    doubting = [name for name, up in below.items() if up.doubts]
    if root and doubting and len(doubting) == len(below):
        return [bus, *doubting] if len(doubting) == 1 else [bus]
    return [] if doubts else doubting
