"""Three-phase elements from sequence data, for readers that have a balanced feeder already.

With ``a = 1∠120°``, an admittance's entry for phases ``i`` and ``j`` is
``(y₀ + y₁·a^(j−i) + y₂·a^(i−j)) / 3``. A phase shift turns the other way in negative sequence, so
there a branch's matrix is the transpose.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from nosepoint.grid import model as balanced
from nosepoint.grid.phases.model import EARTH, Element, Load, Matrix, delta, two_port, wye, zip_law

PHASES = (1, 2, 3)
# Of a winding's own admittance: it ties a section with no earth down, as in OpenDSS.
_ANTI_FLOAT = 1e-9
_TURNS = [cmath.rect(1, math.tau * k / 3) for k in range(3)]


def by_phase(zero: Sequence[complex], positive: Sequence[complex], negative: Matrix = ()) -> Matrix:
    """From each sequence's flat matrix over the terminals."""
    size = math.isqrt(len(positive))
    negative = negative or tuple(entry for k in range(size) for entry in positive[k::size])
    circulants = [
        # Written so that equal sequences leave the phases exactly apart.
        [(y0 - y1 + (y2 - y1) * _TURNS[-k]) / 3 + y1 * (k == 0) for k in range(3)]
        for y0, y1, y2 in zip(zero, positive, negative, strict=True)
    ]
    ends = [(end, phase) for end in range(size) for phase in range(3)]
    return tuple(circulants[s * size + t][j - i] for s, i in ends for t, j in ends)


def positive(decoupled: Matrix) -> Matrix:
    """One phase of a matrix whose three do not touch."""
    size = math.isqrt(len(decoupled))
    return tuple(decoupled[i * size + j] for i in range(0, size, 3) for j in range(0, size, 3))


def line(decoupled: Element, series_ohm: complex, shunt_siemens: complex) -> Element:
    """The line with this zero sequence. Half of the shunt is at each end."""
    shunt = positive(decoupled.shunt) or (0j,) * 4
    charging = by_phase(two_port([shunt_siemens / 2], 0), shunt)
    series = positive(decoupled.series)
    return replace(
        decoupled,
        series=by_phase(two_port([1 / series_ohm]) if series_ohm else series, series),
        shunt=charging if any(charging) else (),
    )


def transformer(decoupled: Element, zero: Sequence[complex]) -> Element:
    """``zero`` is 2×2, in siemens. A winding that carries any gets an earthed star point."""
    series, earthed = positive(decoupled.series), [bool(zero[0]), bool(zero[3])]
    tied = [zero[0] or _ANTI_FLOAT * series[0], *zero[1:3], zero[3] or _ANTI_FLOAT * series[3]]
    # Each conductor as a sum of phases: what enters by a winding's phases leaves by its star point.
    sums: list[tuple[int, Sequence[int]]] = []
    for end in (0, 1):
        own = range(3 * end, 3 * end + 3)
        sums += [(1, [k]) for k in own] + [(-1, own)] * earthed[end]

    def starred(y: Matrix) -> Matrix:
        return tuple(
            s * t * sum(y[6 * i + j] for i in rows for j in columns)
            for s, rows in sums
            for t, columns in sums
        )

    return replace(
        decoupled,
        kind="transformer",
        terminals=tuple(
            replace(end, conductors=(*PHASES, EARTH)) if star else end
            for end, star in zip(decoupled.terminals, earthed, strict=True)
        ),
        series=starred(by_phase(tied, series)),
        shunt=decoupled.shunt and starred(by_phase([0j] * 4, positive(decoupled.shunt))),
    )


def loads(
    name: str, like: balanced.Load, powers: Sequence[complex], phase_kv: float, *, is_delta: bool
) -> Iterator[Load]:
    """Phases a, b and c, or in a delta ab, bc and ca, with the bus and ZIP shares of ``like``."""
    legs, kv = (delta(PHASES), phase_kv * math.sqrt(3)) if is_delta else (wye(PHASES), phase_kv)
    p_law = zip_law(like.p_impedance, like.p_current)
    q_law = zip_law(like.q_impedance, like.q_current)
    if len(set(powers)) == 1:
        yield Load(name, like.bus, legs, kv, like.p_mw, like.q_mvar, p_law, q_law)
        return
    for leg, power in zip(legs, powers, strict=True):
        if power:
            own = f"{name} {''.join('abc'[k - 1] for k in leg if k)}"
            yield Load(own, like.bus, (leg,), kv, power.real, power.imag, p_law, q_law)
