"""One bus's part in one step's state estimate, on an unbalanced or looped feeder.

A vector down has the stage. Then, to start, come the common factors and the front's voltages;
after that the ``(w, y)`` of ``gaussian``, and in an audit a square root of their covariance.
A vector up counts the regulators that have switched, and then has the subtree's linearisation.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from nosepoint.agents.formulation import regulator_modes
from nosepoint.agents.formulation.metering import Metering
from nosepoint.agents.formulation.nodal import evidence, loads
from nosepoint.agents.formulation.nodal.elimination import Block, Floats, packed, unpacked
from nosepoint.agents.formulation.nodal.gaussian import COMMON, Eliminated, square_root, triangular
from nosepoint.agents.formulation.nodal.limits import Uncertainty
from nosepoint.agents.formulation.nodal.rows import CURRENT, VOLTAGE
from nosepoint.agents.formulation.nodal.state import NodalState
from nosepoint.agents.formulation.nodal.unknowns import SOURCE_ERROR, Unknowns
from nosepoint.agents.formulation.nodal.walk import Equations
from nosepoint.agents.measurement import Value
from nosepoint.broker.messages.conductors import Injection
from nosepoint.broker.messages.fit import Findings, Outlier, Reduced
from nosepoint.broker.messages.reading import Reading

# The deviation of a factor that is all but free.
_FREE, _FREED_LOAD = 100.0, 30.0
# A longer step, as a share of a voltage, may land on the lower branch.
_LONGEST = 0.25
# A reading or forecast that the others explain less of than this cannot be tested by them.
_CRITICAL = 1e-3


# Regulators' limits give the cost several minima, so a start from no load first finds their modes
# at the forecast. A current then has no direction yet, and losses are far from linear.
_READINGS, _ROUGH_READINGS, _FORECAST = range(3)
_MOST_FORECAST_PASSES = 5


class NodalFit:
    """``findings`` is set once it has settled."""

    def __init__(
        self, unknowns: Unknowns, metering: Metering, reading: Reading | None, time: float
    ) -> None:
        self.findings: Findings | None = None
        prior = evidence.prior(unknowns.equations.block.own, metering, reading, time)
        self._unknowns, self._given = unknowns, (prior, evidence.rows(unknowns, metering, reading))
        self._metering, self._reading = metering, reading
        self._sigma = (reading and reading.sigma) or metering.settings.meter_error
        self._block = unknowns.equations.block
        self._eliminated: Eliminated | None = None
        self._prior, self._last = prior, unknowns.last
        self._opened: int | None = None
        self._aim: Floats | None = None
        self._scatter: Floats | None = None
        self._outlier: Outlier | None = None

    @property
    def metered(self) -> bool:
        return bool(self._given[1])

    def start(self, above: Sequence[float], findings: Findings, /, *, cold: bool) -> None:
        bus, unknowns, (prior, rows) = self._block.bus, self._unknowns, self._given
        if bus not in findings.forecasts:
            self._prior = prior
        elif self._prior is prior and self._opened is not None:
            self._prior = prior._replace(opened=self._opened)
        elif self._prior is prior:
            self._prior = prior._replace(load_error=_FREED_LOAD)
        self._rows = () if bus in findings.meters else rows
        last = None if cold else self._last
        if self._block.own.root:
            first = _FORECAST if self._block.own.balanced else _ROUGH_READINGS
            above = (_READINGS, last.load_factor, last.impedance_change) if last else (first, 1, 0)
        if len(above) != 1 + COMMON + unknowns.columns.front:
            raise ValueError("a start of another size than its front's")
        self._stage, *above = above
        front = unpacked(above[COMMON:])
        point = last or unknowns.unloaded(front)
        voltage = next((Value(r.value, r.sigma) for r in self._rows if r.kind == VOLTAGE), None)
        self._pinned = regulator_modes.pinned(
            bus, unknowns.control, findings, point.output, voltage
        )
        if self._pinned:
            point = point._replace(mode=self._pinned.mode, output=self._pinned.output)
        self._point = self._base = point._replace(
            voltages=np.concatenate([point.voltages[: self._block.size], front]),
            load_factor=above[0],
            impedance_change=above[1],
        )
        self._aim, self._outlier, self._passes, self._rough = None, None, 0, False

    def mark(self) -> None:
        self._last = self._point

    def reduce(self, below: Mapping[str, Sequence[float]], /) -> Reduced:
        unknowns, point, prior = self._unknowns, self._point, self._prior
        voltage, moved = unknowns.change(self._base, point, prior)
        if voltage > _LONGEST or point.load_factor < -0.01:
            raise ValueError("the step is too long")
        rows = () if self._stage == _FORECAST else self._rows
        if self._stage == _ROUGH_READINGS:
            rows = [row._replace(sigma=10 * row.sigma) for row in rows if row.kind != CURRENT]
        parts = [np.array(below[name], float) for name in self._block.picks]
        self._eliminated, drawn, cost = unknowns.linearise(
            point, prior, rows, [p[1:] for p in parts]
        )
        switched = point.mode if self._aim is None else point.mode != self._base.mode
        self._switched = bool(switched) + sum(part[0] for part in parts)
        self._reduced = point, len(rows)
        if self._block.own.root:
            cost += (point.impedance_change / (prior.impedance_error or 1)) ** 2
        vector = packed(
            np.concatenate([[self._switched], drawn.view(float), self._eliminated.onward])
        )
        mode = None
        if unknowns.control:
            v = abs(complex(point.voltages[0])) ** 2
            mode = regulator_modes.shown(
                self._block.bus, unknowns.control, self._pinned, point.mode, v, float(point.output)
            )
        counts = len(self._rows), len({row.kind for row in self._rows})
        return Reduced(vector, cost, max(moved, self._rough), *counts, self._outlier, mode)

    def solve(self, above: Sequence[float], /, *, audit: bool) -> None:
        if (eliminated := self._eliminated) is None:
            raise ValueError("nothing has been reduced")
        self._base, rows = self._reduced
        size = 2 * self._unknowns.columns.front + COMMON + 1
        self._rough, self._passes = self._stage != _READINGS, self._passes + 1
        if self._block.own.root:
            known = self._common()
            if not (
                self._stage == _FORECAST and self._switched and self._passes < _MOST_FORECAST_PASSES
            ):
                self._stage = max(self._stage - 1, _READINGS)
        else:
            self._stage, known = above[0], np.array(above, float)[1:]
        self._aim, self._outlier, self._scatter = eliminated.mean(known[:size]), None, None
        if audit:
            self._scatter, explained = eliminated.scatter(known[size:].reshape(size, size), rows)
            self._outlier = self._worst(eliminated.misfits(self._aim, rows), 1 - explained)

    def _with_priors(self) -> Floats:
        """At the root: the triangle of the whole problem, in the common factors and a constant."""
        assert self._eliminated is not None
        point, errors = self._reduced[0], (_FREE, self._prior.impedance_error or 1e-12)
        priors = np.eye(COMMON, COMMON + 1)
        priors[:, -1] = point.load_factor - 1, point.impedance_change
        rows = priors / np.array(errors)[:, None], self._eliminated.onward.reshape(3, 3)
        return triangular(np.vstack(rows))

    def expected_cost(self) -> float:
        return float(self._with_priors()[-1, -1] ** 2)

    def expected_move(self) -> float:
        triangle, factor = self._with_priors(), self._reduced[0].load_factor
        change = -float(np.linalg.solve(triangle[:COMMON, :COMMON], triangle[:COMMON, -1])[0])
        return abs(change) / max(abs(factor + change), 0.1)

    def _common(self) -> Floats:
        """At the root: the step in the common factors, then a root of its covariance."""
        triangle, root = self._with_priors(), np.zeros((3, 3))
        self._root = root[:COMMON, :COMMON] = np.linalg.inv(triangle[:COMMON, :COMMON])
        return np.concatenate([-self._root @ triangle[:COMMON, -1], [1.0], root.ravel()])

    def _worst(self, misfits: Floats, variances: Floats) -> Outlier | None:
        """The largest normalised residual: of the meter, or of the load's forecast."""
        assert self._aim is not None
        assert self._scatter is not None
        unknowns, own = self._unknowns, self._block.own
        meter = float(abs(_normalised(misfits, variances)).max(initial=0.0))
        left = 1 - (self._scatter[unknowns.local] ** 2).sum(axis=1)
        priors = _normalised(self._aim[unknowns.local], left).tolist()
        load = max(priors[: 2 * len(own.loads)], key=abs, default=0.0)
        # Power from nowhere would flatter the margin. Unless a switch explains it, it counts
        # against the bus's meter, or failing that yields to any other meter that is as far out.
        if load < 0 and not own.open:
            meter, load = (max(meter, -load), 0.0) if self._rows else (meter, load / 1.2)
        as_given, self._opened = self._prior is self._given[0], None
        forecast = 1.05 * abs(load) > meter and as_given
        if as_given and unknowns.looped:
            lines = unknowns.of_lines
            size, line = self._idlest(self._aim[unknowns.local][lines], left[lines])
            if size > max(meter, 1.05 * abs(load)):
                self._opened, name = line, unknowns.lines[line][:128]
                bus = self._block.bus
                return Outlier(bus=bus, size=size, forecast=True, surplus=True, idle=name)
        if not (size := abs(load) if forecast else meter):
            return None
        return Outlier(
            bus=self._block.bus,
            size=size,
            forecast=forecast,
            surplus=forecast and load < 0,
            ties=tuple(name[:128] for name in own.open[:16]),
        )

    def _idlest(self, errors: Floats, variances: Floats) -> tuple[float, int]:
        """The line that is likeliest to be open, and the normalised residual of its impedance.

        With no prior to hold it back, an open line's impedance would at least double in one step.
        """
        variances = np.maximum(variances, 1e-9)
        doubled = self._prior.impedance_error * errors > 0.7 * variances
        if any(row.kind != VOLTAGE and abs(row.value) > 5 * row.sigma for row in self._rows):
            doubled &= ~self._unknowns.gauge.series.any(axis=(1, 2))  # the meter sees a flow there
        sizes = [*(errors / np.sqrt(variances) * doubled).tolist(), 0.0]
        return max(sizes), sizes.index(max(sizes))

    def move(self, fraction: float, /) -> None:
        if self._aim is None:
            raise ValueError("there is no step to take")
        self._point = self._unknowns.moved(
            self._base, self._aim, fraction, pinned=bool(self._pinned)
        )

    def share(self, child: str, /) -> Sequence[float]:
        if self._aim is None:
            point = self._point
            front = point.voltages[self._block.picks[child]].view(float)
            return packed(
                np.concatenate([(self._stage, point.load_factor, point.impedance_change), front])
            )
        at = self._unknowns.children[child]
        root = () if self._scatter is None else square_root(self._scatter[at]).ravel()
        return packed(np.concatenate([[self._stage], self._aim[at], root]))

    def impedance(self) -> tuple[float, float]:
        assert self._aim is not None
        return self._base.impedance_change + float(self._aim[-2]), math.hypot(*self._root[1])

    def settle(self, findings: Findings, /) -> None:
        point = self._point
        errors = float(point.load_factor), SOURCE_ERROR * float(point.local[-1])
        self.findings = self._metering.review(self._reading, findings, *errors)
        sound = not (findings.suspect or findings.forecasts)
        self._unknowns.last = self._point if sound else None

    def refactorised(self, below: Mapping[str, Sequence[float]]) -> Block:
        return self._unknowns.block(self._point, self._prior, below)

    def state(self, equations: Equations) -> NodalState:
        """The estimate, for ``equations`` that have its impedances."""
        unknowns, point, prior, block = self._unknowns, self._point, self._prior, self._block
        own = [*point.voltages[: block.size].tolist(), 0j]
        generation = unknowns.generation(point, prior)
        if block.own.control:
            between, output = (block.own.conductors[0], 0), point.output * unknowns.base_mva
            generation += (Injection(between=between, p=0.0, q=output),)
        return NodalState(
            equations, point.voltages, own, point.voltages[block.held] if block.held else None,
            None, None, loads.currents(unknowns.terms(point, prior), own),
            [point.load_factor * share for share in unknowns.shares(point, prior)],
            generation, point.output, self._sigma,
        )  # fmt: skip

    def uncertainty(self) -> Uncertainty:
        unknowns, scatter, error = self._unknowns, self._scatter, self._prior.impedance_error
        if scatter is None:
            raise ValueError("the estimate has settled without its covariance")
        scales = unknowns.impedances(self._point, self._prior).tolist()
        rows, by_line = (
            scatter[unknowns.voltage_columns],
            error * scatter[unknowns.local][unknowns.of_lines],
        )
        return Uncertainty(
            dict(zip(unknowns.lines, scales, strict=True)),
            rows[::2] + 1j * rows[1::2],
            dict(zip(unknowns.lines, by_line + scatter[-2], strict=True)),
        )

    def flow(self) -> complex:
        """The power that a meter would show, in MVA."""
        return self._unknowns.inflow(self._point, self._prior)

    def spread(
        self, gradient: Sequence[float], below: Mapping[str, Sequence[float]], /
    ) -> Sequence[float]:
        if self._eliminated is None:
            raise ValueError("nothing has been reduced")
        row = self._unknowns.gradient(self._point, self._prior, np.array(gradient, float))
        variance = 0.0
        for name, at in self._unknowns.children.items():
            variance += below[name][0]
            row[at] += below[name][1:]
        onward, own = self._eliminated.project(row)
        if self._block.own.root:
            own += float(np.sum((onward[:COMMON] @ self._root) ** 2))
        return packed(np.concatenate([[variance + own], onward]))


def _normalised(residuals: Floats, variances: Floats) -> Floats:
    sizes: Floats = residuals / np.sqrt(np.maximum(variances, _CRITICAL))
    return sizes * (variances > _CRITICAL)
