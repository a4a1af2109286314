"""Moves regulators' taps and switched capacitors until their controls are content.

The rules are those of EPRI's OpenDSS in its static mode: of the controls that ask for a move, those
with the shortest delay go first, and all then read the circuit again. A capacitor on a clock holds.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from nosepoint.grid.errors import InputError
from nosepoint.grid.phases import flow
from nosepoint.grid.phases.demand import retuned
from nosepoint.grid.phases.elimination import Complexes
from nosepoint.grid.phases.model import CapacitorControl, Circuit, Element, Regulator, Terminal
from nosepoint.grid.phases.state import State

Control = Regulator | CapacitorControl
MAX_ROUNDS = 500
# A regulator makes this share of the move that it needs, so that those in series do not overshoot.
_DAMPING = 0.7


class Move(NamedTuple):
    """``steps`` is the taps to raise, or the capacitor's steps to add."""

    delay_seconds: float
    control: Control
    steps: int


class Settled(NamedTuple):
    """``state`` solves ``circuit``, or is ``None`` if the voltage collapses on the way.

    ``hunting`` names controls that would move for ever. They are left at the positions, among those
    that they pass through, with the lowest voltage.
    """

    circuit: Circuit
    state: State | None
    hunting: tuple[str, ...] = ()


def settle(
    circuit: Circuit,
    power: Complexes | None = None,
    start: State | None = None,
    locked: Collection[str] = (),
) -> Settled:
    """Let all but the ``locked`` controls act. ``power`` and ``start`` are as for ``solve``.

    If nothing moves, the result holds the very circuit that was given.
    """
    states: list[State] = []
    movers: list[list[str]] = []
    seen: dict[tuple[int, ...], int] = {}
    while (state := flow.solve(circuit, power, states[-1] if states else start)) is not None:
        if not (wanted := moves(state, locked)):
            return Settled(circuit, state)
        first = seen.setdefault(tuple(positions(circuit).values()), len(states))
        if first < len(states) or len(states) == MAX_ROUNDS:
            first = min(first, len(states) - 1)
            state = min(states[first:], key=lambda one: flow.lowest(one)[1])
            hunting = sorted({name for names in movers[first:] for name in names})
            rest = settle(state.demand.circuit, power, state, (*locked, *hunting))
            return rest._replace(hunting=(*hunting, *rest.hunting))
        soonest = min(move.delay_seconds for move in wanted)
        due = [move for move in wanted if move.delay_seconds == soonest]
        states.append(state)
        movers.append([move.control.id for move in due])
        circuit = _moved(circuit, due)
    return Settled(circuit, None)


def moves(state: State, locked: Collection[str] = ()) -> list[Move]:
    """What the controls ask for at this solution, within their limits."""
    circuit = state.demand.circuit
    wanted = [
        Move(one.delay_seconds, one, _taps_wanted(state, one))
        for one in circuit.regulators
        if one.id not in locked
    ]
    for bank in circuit.capacitor_controls:
        steps = 0 if bank.id in locked else _step_wanted(state, bank)
        wanted.append(
            Move(bank.on_delay_seconds if steps > 0 else bank.off_delay_seconds, bank, steps)
        )
    return [move for move in wanted if move.steps]


def controls(circuit: Circuit) -> tuple[Control, ...]:
    return (*circuit.regulators, *circuit.capacitor_controls)


def positions(circuit: Circuit) -> dict[str, int]:
    """By control: a regulator's taps above the middle of its range, or a bank's steps in use."""
    found = {
        one.id: round((_tap(circuit, one) - (one.min_tap + one.max_tap) / 2) / _increment(one))
        for one in circuit.regulators
    }
    banks = circuit.capacitor_controls
    return found | {bank.id: sum(circuit.element(bank.element).steps_on) for bank in banks}


def spent(circuit: Circuit, control: Control) -> bool:
    """Whether it can do no more to raise the voltage."""
    if isinstance(control, CapacitorControl):
        return all(circuit.element(control.element).steps_on)
    end = control.max_tap if control.tap_winding == control.winding else control.min_tap
    return abs(_tap(circuit, control) - end) < 1e-9


def _moved(circuit: Circuit, due: list[Move]) -> Circuit:
    changed: dict[str, Element] = {}
    for _, control, steps in due:
        element = changed.get(control.element) or circuit.element(control.element)
        if isinstance(control, Regulator):
            tap = _tap(circuit, control) + steps * _increment(control)
            tap = min(max(tap, control.min_tap), control.max_tap)
            changed[control.element] = element.at_tap(control.tap_winding, tap)
        else:
            changed[control.element] = element.at_step(sum(element.steps_on) + steps)
    return retuned(circuit, *changed.values())


def _tap(circuit: Circuit, regulator: Regulator) -> float:
    taps = circuit.element(regulator.element).taps
    if not (0 < regulator.winding <= len(taps) and 0 < regulator.tap_winding <= len(taps)):
        raise InputError(f"{regulator.id}: {regulator.element} has no taps on that winding")
    return taps[regulator.tap_winding - 1]


def _increment(regulator: Regulator) -> float:
    if not (regulator.tap_count > 0 and regulator.max_tap > regulator.min_tap):
        raise InputError(f"{regulator.id}: its range of taps is empty")
    return (regulator.max_tap - regulator.min_tap) / regulator.tap_count


def _volts(state: State, *ends: Terminal) -> Complexes:
    grid = state.demand.network
    nodes = [grid.index.get((end.bus, k), grid.earth) for end in ends for k in end.conductors]
    return np.asarray(1e3 * state.voltages[nodes] * grid.kv[nodes], complex)


def _metered(state: State, element: Element, terminal: int) -> tuple[Complexes, Complexes]:
    """The volts at a terminal's conductors, and the amps into them."""
    volts = _volts(state, *element.terminals)
    amps = np.reshape(element.admittance(), (len(volts), -1)) @ volts
    first = sum(len(end.conductors) for end in element.terminals[: terminal - 1])
    own = slice(first, first + len(element.terminals[terminal - 1].conductors))
    return volts[own], amps[own]


def _coils(element: Element, winding: int) -> Iterator[tuple[int, int]]:
    """The places in its terminal of each coil's ends. A delta leaves the last conductor unused."""
    widths = [len(end.conductors) for end in element.terminals]
    first, last = sum(widths[: winding - 1]), widths[winding - 1] - 1
    is_wye = last < 2 or element.series[first * sum(widths) + first + last]
    return ((k, last if is_wye else (k + 1) % last) for k in range(last))


def _taps_wanted(state: State, regulator: Regulator) -> int:
    circuit = state.demand.circuit
    element, tap = circuit.element(regulator.element), _tap(circuit, regulator)
    end, coils = element.terminals[regulator.winding - 1], list(_coils(element, regulator.winding))
    volts, amps = _metered(state, element, regulator.winding)
    local = sensed = np.array([volts[a] - volts[b] for a, b in coils]) / regulator.pt_ratio
    bus = state.demand.network.buses[end.bus]
    between_phases = end.conductors[coils[0][1]] in bus.phases
    if regulator.bus is not None:
        far = np.append(_volts(state, regulator.bus), np.zeros(len(volts)))
        is_delta = between_phases and len(coils) > 1
        sensed = np.array([far[a] - far[b] * is_delta for a, b in coils]) / regulator.bus_pt_ratio
    phase = _chosen(abs(sensed).tolist(), regulator.phase)
    if abs(sensed[phase]) < 0.05 * regulator.volts:  # a dead regulator has nothing to drive it
        return 0
    settings = regulator.volts, regulator.band_volts, regulator.r_volts, regulator.x_volts
    reverse = bool(regulator.reverse) and regulator.bus is None
    reverse = reverse and float(np.vdot(amps, volts).real) > 1e3 * regulator.reverse_kw
    target, band, r, x = regulator.reverse if reverse else settings
    current = amps[phase] / regulator.ct_amps if regulator.bus is None else 0j
    actual = abs(sensed[phase] + complex(r, x) * current)
    if regulator.z_volts:
        actual = abs(sensed[phase]) - abs(current) * regulator.z_volts * (not reverse)
    boost = target - (actual / tap if reverse else actual)
    room = (regulator.limit_volts or math.inf) - abs(local[phase if regulator.bus is None else 0])
    if room >= 0 and abs(boost) <= band / 2:
        return 0
    rated = 1e3 * bus.phase_kv * (math.sqrt(3) if between_phases else 1) / regulator.pt_ratio
    needed = round((room if room < 0 else boost) / rated / _increment(regulator))
    if reverse or regulator.tap_winding != regulator.winding:
        needed = -needed
    left = regulator.max_tap - tap if needed > 0 else tap - regulator.min_tap
    if not needed or left < 1e-9:
        return 0
    size = min(max(int(_DAMPING * abs(needed)), 1), regulator.max_tap_change)
    return size if needed > 0 else -size


def _chosen(values: list[float], phase: int | str) -> int:
    if isinstance(phase, int):
        return phase - 1 if 0 < phase <= len(values) else 0
    return values.index(min(values) if phase == "min" else max(values))


def _reading(values: Complexes, phase: int | str) -> float:
    sizes: list[float] = abs(values).tolist()
    return sum(sizes) / len(sizes) if phase == "avg" else sizes[_chosen(sizes, phase)]


def _step_wanted(state: State, control: CapacitorControl) -> int:
    circuit, buses = state.demand.circuit, state.demand.network.buses
    bank, watched = circuit.element(control.element), circuit.element(control.watched)
    if not 0 < control.terminal <= len(watched.terminals):
        raise InputError(f"{control.id}: {watched.id} has no terminal {control.terminal}")
    end, used = watched.terminals[control.terminal - 1], sum(bank.steps_on)
    volts, amps = _metered(state, watched, control.terminal)
    live = [k in buses[end.bus].phases for k in end.conductors]
    if not bank.steps or not any(live):
        return 0

    def voltage(at: Complexes) -> float:
        is_delta = len(bank.terminals) == 1 and isinstance(control.pt_phase, int) and len(at) > 1
        return _reading(at - np.roll(at, -1) * is_delta, control.pt_phase) / control.pt_ratio

    if control.override_volts and control.quantity != "voltage":
        there = volts[live] if control.override_bus is None else _volts(state, control.override_bus)
        low, high = control.override_volts
        if voltage(there) > high if used else voltage(there) < low:
            return -1 if used else 1
    kva = complex(np.vdot(amps, volts)) / 1e3
    if control.quantity == "voltage":
        add, drop = voltage(volts[live]) < control.on, voltage(volts[live]) > control.off
    elif control.quantity in ("current", "kvar"):
        amperes = _reading(amps[live], control.ct_phase) / control.ct_ratio
        value = kva.imag if control.quantity == "kvar" else amperes
        add, drop = value > control.on, value < control.off
    elif control.quantity == "powerfactor":
        # Leading power factors run on from 1 to 2. A step must not overshoot by more than half.
        factor = abs(kva.real) / abs(kva) if kva else 1.0
        factor = 2 - factor if kva.imag < 0 else factor
        on, off = (limit if limit > 0 else 2 + limit for limit in (control.on, control.off))
        own = _volts(state, *bank.terminals)
        steps = bank.at_step(len(bank.steps)).admittance()
        kvar = abs(np.vdot(own, np.reshape(steps, (len(own), -1)) @ own)) / 1e3
        add, drop = (
            factor < on and kva.imag > kvar / (len(bank.steps) if used else 1) / 2,
            factor > off,
        )
    else:
        return 0
    return -1 if drop and used else int(add and used < len(bank.steps))
