"""Z = Y_LL⁻¹, the impedances among the load nodes. It is dense, so it is never held whole."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from nosepoint.analysis.indices.index import NotApplicableError
from nosepoint.grid.meshed.equations import NodalState, factorise
from nosepoint.grid.meshed.wiring import Floats, Phasors

# Every row costs a sparse solve, so the time grows with the square of this.
MAX_ROWS = 15_000
_BLOCK = 32


class ImpedanceRows(NamedTuple):
    """By node, from its row of Z; NaN where the voltage is held.

    ``norm`` is the 2-norm of ``Z_ij / (w_i·w_j)``, and ``drops`` is ``Σ_j |Z_ij·I_j|``.
    """

    diagonal: Phasors
    norm: Floats
    drops: Floats


class Impedances:
    """``open_circuit`` is w: the voltages if the load nodes drew nothing and the others stayed."""

    def __init__(self, state: NodalState) -> None:
        self._state, self._loads = state, np.flatnonzero(~state.held)
        rows = state.network.wiring.admittance[self._loads]
        if (factors := factorise(rows[:, self._loads])) is None:
            raise NotApplicableError("the admittance matrix of the load buses is singular")
        self._factors = factors
        self.open_circuit: Phasors = np.where(state.held, state.voltage, 0.0)
        self.open_circuit[self._loads] = factors.solve(-(rows @ self.open_circuit))

    @cached_property
    def rows(self) -> ImpedanceRows:
        loads, count = self._loads, len(self.open_circuit)
        if len(loads) > MAX_ROWS:
            raise NotApplicableError(
                f"it needs every row of the impedance matrix: the limit is {MAX_ROWS:,} load buses"
            )
        size = abs(self.open_circuit[loads])
        current = abs(self._state.injection / self._state.voltage)[loads]
        out = ImpedanceRows(np.full(count, np.nan, complex), *np.full((2, count), np.nan))
        for first in range(0, len(loads), _BLOCK):
            block = np.arange(first, min(first + _BLOCK, len(loads)))
            own = block, np.arange(len(block))
            unit = np.zeros((len(loads), len(block)), complex, order="F")
            unit[own] = 1.0
            rows = self._factors.solve(unit, "T")
            out.diagonal[loads[block]] = rows[own]
            out.norm[loads[block]] = np.linalg.norm(abs(rows) / size[:, None], axis=0) / size[block]
            out.drops[loads[block]] = current @ abs(rows)
        return out
