"""A bus's state in the source's reference: from its meter, or else from its parent's."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from nosepoint.agents.formulation.bad_data import SIGMAS
from nosepoint.agents.formulation.nodal import loads
from nosepoint.agents.formulation.nodal.elimination import Complexes, unpacked
from nosepoint.agents.formulation.nodal.loads import Term
from nosepoint.agents.formulation.nodal.walk import Equations
from nosepoint.broker.messages.base import Reason
from nosepoint.broker.messages.blocks import FrontVoltages, NodalDemand
from nosepoint.broker.messages.conductors import Injection
from nosepoint.broker.messages.reading import Reading


@dataclass(slots=True, eq=False)
class NodalState:
    """``voltages`` is the bus's and its front's; ``own`` the bus's and earth's, as a list.

    ``sent`` is the parent's currents toward it, and ``branches`` its own. ``drawn`` is what its
    loads and generators take together. ``generation`` includes the per-unit ``regulated_q``.
    ``doubts`` says that its meter and an ancestor's contradict each other.
    """

    equations: Equations
    voltages: Complexes
    own: list[complex]
    held: Complexes | None
    sent: Complexes | None
    branches: Complexes | None
    drawn: Complexes
    sizes: list[complex]
    generation: tuple[Injection, ...]
    regulated_q: float
    sigma: float = 0.0
    settled: bool = True
    doubts: bool = False
    reconstructed: Reason | None = None

    def terms(self) -> list[Term]:
        own = self.equations.loads
        return own.terms(self.sizes) + own.generation(self.generation)

    def remembered(self) -> NodalDemand:
        legs = zip(self.equations.loads.legs, self.sizes, strict=True)
        return NodalDemand(
            voltages=tuple((v.real, v.imag) for v in self.own[:-1]),
            sizes=tuple((leg.between, (size.real, size.imag)) for leg, size in legs),
            generation=self.generation,
            regulated_q=self.regulated_q,
        )


def metered(equations: Equations, reading: Reading, above: FrontVoltages) -> NodalState | None:
    """``None`` if the reading does not fit the bus, or contradicts itself."""
    block, metering, phasors = equations.block, equations.metering, reading.phasors
    size, sigma = block.size, reading.sigma
    if phasors is None or len(phasors.branch_currents) != metering.ends:
        return None
    if not len(phasors.voltages) == len(phasors.load_currents) == size:
        return None
    values = unpacked(phasors.voltages + phasors.branch_currents + phasors.load_currents)
    front, sent = _from_above(above)
    turn, agrees = metering.turn(values[:-size], front, sent, sigma)
    values = values * turn
    voltages, branches, drawn = values[:size], values[size:-size], values[-size:]
    own = [*voltages.tolist(), 0j]
    if not all(block.measured(own)) or not all(own[k] for k in block.held):
        return None
    try:
        sizes, settled = equations.loads.fit(own, drawn, SIGMAS * sigma)
        if phasors.generation:
            drawn = drawn + loads.currents(equations.loads.generation(phasors.generation), own)
    except (ArithmeticError, ValueError):
        return None
    if not metering.balances(branches, drawn, sigma):
        return None
    agrees = agrees and (above.rough or metering.ties_agree(values[:-size], front, sigma))
    return NodalState(
        equations, np.concatenate([voltages, front]), own,
        voltages[block.held] if block.held else None, sent, branches, drawn, sizes,
        phasors.generation, reading.regulated_q, sigma, settled, not agrees,
    )  # fmt: skip


def reconstructed(
    equations: Equations, last: NodalDemand | None, above: FrontVoltages, reason: Reason
) -> NodalState | None:
    """With the voltages that the parent's meter implies, and the loads as they last were."""
    block, (front, sent) = equations.block, _from_above(above)
    last = last if last and len(last.voltages) == block.size else None
    voltages = block.a @ front
    if last is not None:
        before = unpacked(last.voltages)
        voltages = before if block.held else abs(before) * np.exp(1j * np.angle(voltages))
    if sent is not None and sent.size:
        voltages = equations.metering.seen_from_parent(voltages, front, sent)
    elif block.held and last is None:
        return None
    known = {leg: complex(*size) for leg, size in last.sizes} if last else {}
    nominal = 0j if block.own.balanced else 1 + 1j
    state = NodalState(
        equations, np.concatenate([voltages, front]), [*voltages.tolist(), 0j],
        voltages[block.held] if block.held else None, sent, None, 0 * voltages,
        [known.get(leg.between, nominal) for leg in equations.loads.legs],
        last.generation if last else (), last.regulated_q if last else 0.0, reconstructed=reason,
    )  # fmt: skip
    state.drawn = loads.currents(state.terms(), state.own)
    return state


def with_missing_load(state: NodalState, beyond: Complexes) -> NodalState:
    """An unmetered bus draws what its parent sends and the buses ``beyond`` it do not take."""
    own, metering = state.equations.loads, state.equations.metering
    if state.sent is None or not own.legs or not metering.by_drawn.size or state.held is not None:
        return state
    front = state.voltages[len(state.drawn) :]
    left = metering.unexplained(front, state.sent, state.drawn + beyond, None)
    more = own.incidence @ np.linalg.lstsq(metering.by_drawn @ own.incidence, left, rcond=1e-6)[0]
    sizes, _ = own.fit(state.own, loads.currents(own.terms(state.sizes), state.own) + more, 1e-6)
    return replace(state, drawn=state.drawn + more, sizes=sizes)


def _from_above(above: FrontVoltages) -> tuple[Complexes, Complexes | None]:
    return unpacked(above.voltages), None if above.currents is None else unpacked(above.currents)
