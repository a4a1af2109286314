"""One bus's part in the weighted least-squares estimate of a balanced radial feeder.

The state is iterated with the unknowns, and the branch flow equations are linearised with their
residuals. So no point needs a power flow, and a step may pass the nose and come back.

    load = c·(Pf·(1 + a) + j·Qf·(1 + a + b))     generation = Gf·(1 + g), unless it is declared
    z = z_model·(1 + k + e)                      a source's |V| = V_model·(1 + e)
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from nosepoint.agents.formulation import regulator_modes
from nosepoint.agents.formulation.gaussian import Elimination, Row, dot, packed, unpacked
from nosepoint.agents.formulation.metering import Metering
from nosepoint.agents.formulation.radial_form import (
    MU_P,
    MU_Q,
    ONE,
    SIZE,
    BusForm,
    C,
    K,
    Observation,
    Response,
    V,
)
from nosepoint.agents.formulation.state import BusState, constants
from nosepoint.agents.measurement import Values
from nosepoint.broker.messages.blocks import Place
from nosepoint.broker.messages.fit import Findings, Outlier, Reduced
from nosepoint.broker.messages.reading import Reading, Stamp
from nosepoint.grid import step
from nosepoint.grid.step import AT_MAX, AT_MIN, REGULATING, State

_COMMON_LOAD, _SOURCE = 100.0, 0.05  # deviations
_CRITICAL = 1e-3  # a reading that keeps less of its variance than this has no check on it
_MOST_MODE_CHANGES = 4  # the best fit may lie on a regulator's limit, and swing across it


class FitPoint(NamedTuple):
    """``extra_p`` and ``extra_q`` are load that the forecast cannot explain."""

    parent_v: float
    c: float
    k: float
    v: float
    p: float = 0.0
    q: float = 0.0
    e: float = 0.0
    a: float = 0.0
    b: float = 0.0
    g: float = 0.0
    extra_p: float = 0.0
    extra_q: float = 0.0
    regulated_q: float = 0.0


class RadialFit:
    """``path`` is the estimated impedance from the source to the head of the bus's line."""

    def __init__(
        self,
        bus: str,
        place: Place,
        metering: Metering,
        stamp: Stamp,
        reading: Reading | None,
        last: FitPoint | None,
    ) -> None:
        self.findings: Findings | None = None
        self.path = 0j
        self._bus, self._place, self._metering, self._last = bus, place, metering, last
        self._model, self._source, self._reading = constants(place), place.source, reading
        self.readings = self._used = metering.measure(reading).total if reading else Values()
        forecast = metering.forecast.at(stamp.time)
        kept = 1 - reading.shed_fraction if reading else 1.0
        self._load = kept * complex(forecast.load_p, forecast.load_q)
        self._generation = complex(forecast.generation_p, forecast.generation_q)
        self._declared = 1j * reading.support_mvar / metering.base_mva if reading else 0j
        if reading and reading.meter is None:
            self._generation = 0j
            self._declared = complex(reading.generation_p, reading.generation_q)
        self._shown_q = reading.regulated_q if reading else 0.0
        self._error = _SOURCE if place.source else metering.settings.impedance_error
        self._onward: tuple[float, ...] = ()
        self._outlier: Outlier | None = None
        self._base = self._target = self.point = FitPoint(1.0, 1.0, 0.0, 1.0)
        self._mode = self._base_mode = step.FIXED
        self._form: BusForm | None = None

    def start(self, above: Row, findings: Findings, /, *, cold: bool) -> None:
        last = None if cold else self._last
        parent_v, c, k = above or (1.0, *(last[1:3] if last else (1.0, 0.0)))
        self._used = Values() if self._bus in findings.meters else self.readings
        self._freed, self._mode_changes, self._outlier = self._bus in findings.forecasts, 0, None
        if last is None:
            v = self._metering.voltage_pu**2 if self._source else self._model.ratio * parent_v
            output = min(max(self._shown_q, self._model.min_q), self._model.max_q)
            p, q = (flow.value if flow else 0.0 for flow in self._used[1:3])
            # Behind a line with no reactance, a regulator's pivot is zero while q is.
            q = q or 1e-3 * bool(self._model.v_set)
            last = FitPoint(parent_v, c, k, v, p, q, regulated_q=output * bool(self._model.v_set))
        self._base = self.point = last._replace(
            parent_v=parent_v, c=c, k=k, extra_p=0.0, extra_q=0.0
        )
        self._mode = self._base_mode = step.regulator_mode(self._model, last.regulated_q)
        self._pin = regulator_modes.pinned(
            self._bus, self._model, findings, last.regulated_q, self._used.voltage
        )
        if self._pin:
            self._mode = self._base_mode = self._pin.mode
            self._base = self.point = self.point._replace(regulated_q=self._pin.output)
            self._mode_changes = _MOST_MODE_CHANGES
        self._onward = (last.v, c, k)

    def mark(self) -> None:
        self._last = self.point

    def reduce(self, below: Mapping[str, Row], /) -> Reduced:
        point, node = self.point, self._node()
        if min(point.v, point.parent_v, 1 + self._impedance_error(), 1 + point.e) <= 1e-3:
            raise ValueError("a voltage or an impedance is not positive")
        beyond = unpacked([sum(one) for one in zip([0.0] * 21, *below.values(), strict=True)], SIZE)
        self._add_demand(beyond)
        observations = self._observations()
        response = self._respond(node, -beyond[V][MU_P], -beyond[V][MU_Q])
        intake = None if self._source else complex(point.p, point.q)
        form = self._form = BusForm(beyond, response, self._error, observations, intake)
        self._beyond, self._reduced = beyond, point
        rest = form.elimination.rest
        if self._place.parent is None:
            self._eliminate_factors(rest)
        cost = sum(one.misfit**2 for one in observations) + self._prior_cost()
        outlier, self._outlier = self._outlier, None
        mode = regulator_modes.shown(
            self._bus, node, self._pin, self._mode, point.v, point.regulated_q
        )
        rows = len(observations)
        return Reduced(packed(rest), cost, self._moved(), rows, rows, outlier, mode)

    def solve(self, above: Row, /, *, audit: bool) -> None:
        form, point = self._form, self.point
        if form is None:
            raise ValueError("nothing has been reduced")
        if self._place.parent is None:
            above = self._solve_factors()
        parent_v, c, k, mu_p, mu_q, path_r, path_x, *covariance = above
        x = form.elimination.solve(
            (parent_v - point.parent_v, c - point.c, k - point.k, 1.0, mu_p, mu_q)
        )
        onward = [dot(row, x) for row in form.onward]
        a, b, g, extra_p, extra_q = (
            deviation**2 * (power.real * onward[MU_P] + power.imag * onward[MU_Q])
            for deviation, power in self._unknowns
        )
        v, p, q = point.v + onward[V], point.p + dot(form.p, x), point.q + dot(form.q, x)
        target = FitPoint(parent_v, c, k, v, p, q, self._error * x[2], a, b, g, extra_p, extra_q)
        self._base, self._base_mode = point, self._mode
        self._target = target._replace(regulated_q=self._regulated(target, onward))
        self.path = 0j if self._source else self._model.ratio * complex(path_r, path_x)
        self._onward = (v, c, k, *onward[MU_P:])
        self._covariance: tuple[float, ...] = ()
        if audit:
            self._above = unpacked(covariance, SIZE)
            matrix, fitted = form.covariances(self._above)
            self._covariance = packed(matrix)
            misfits = [dot(row, x) for row in form.misfits]
            self._outlier = self._worst(misfits, fitted, onward, matrix)

    def move(self, fraction: float, /) -> None:
        point = self._target
        if fraction < 1:
            pairs = zip(self._base, point, strict=True)
            point = FitPoint(*(old + fraction * (new - old) for old, new in pairs))
        self._mode = self._base_mode
        if self._mode != step.FIXED and self._mode_changes < _MOST_MODE_CHANGES:
            self._mode, output = step.regulate(self._model, self._mode, point.v, point.regulated_q)
            self._mode_changes += self._mode != self._base_mode
            point = point._replace(regulated_q=output)
        self.point = point

    def share(self, child: str, /) -> Row:
        if len(self._onward) == 3:
            return self._onward
        path = self.path + complex(*self._node()[:2])
        return (*self._onward, path.real, path.imag, *self._covariance)

    def expected_cost(self) -> float:
        return self._factors.rest[0][0]

    def expected_move(self) -> float:
        c = 1 + self._scales[0] * self._factors.solve((1.0,))[0]
        return abs(c - self.point.c) / max(abs(c), 0.1)

    def impedance(self) -> tuple[float, float]:
        return self.point.k, self._k_deviation

    def settle(self, findings: Findings, /) -> None:
        if min(self.point.v, self.point.parent_v) <= 0:
            raise ValueError("a voltage is not positive")
        source_error = self.point.e if self._source else 0.0
        self.findings = self._metering.review(self._reading, findings, self.point.c, source_error)

    def spread(self, gradient: Row, below: Mapping[str, Row], /) -> Row:
        """``gradient`` is by the load at 1 pu, the generation, and ln z or a source's ``v``."""
        assert self._form is not None
        variance, *total = (sum(one) for one in zip([0.0] * 7, *below.values(), strict=True))
        point, (load_p, load_q, made_p, made_q, by_own) = self._reduced, gradient
        share = self._shares(point.v)
        for number, (deviation, power) in enumerate(self._unknowns):
            slope = load_p * power.real / share.real + load_q * power.imag / share.imag
            if number == 2:
                slope = -made_p * power.real - made_q * power.imag
            variance += (deviation * slope) ** 2
            total[MU_P] += deviation**2 * slope * power.real
            total[MU_Q] += deviation**2 * slope * power.imag
        relative = self._relative_load(point)
        total[C] += load_p * relative.real + load_q * relative.imag
        if self._source:
            by_own *= 2 * point.v / (1 + point.e)
        else:
            by_own /= 1 + point.k + point.e
            total[K] += by_own
        own, slopes = self._form.spread(total, self._error * by_own)
        if self._place.parent is None:
            errors, _ = self._factors.project([*map(float.__mul__, self._scales, slopes[1:3]), 0.0])
            own += dot(errors, errors)
        return (variance + own, *slopes)

    def deviations(self) -> tuple[float, float]:
        """Of the voltage's magnitude and, if the line is rated, of the power that enters it."""
        if self._form is None or not self._covariance:
            return math.inf, math.inf
        power = self._form.power_variance(self._above) if self._place.line.ratings else 0.0
        return 0.5 * math.sqrt(abs(self._covariance[0]) / self.point.v), math.sqrt(abs(power))

    def estimate(self) -> tuple[Place, BusState, complex]:
        """The bus with its estimated line, its state, and its load at 1 pu."""
        point, node, place = self.point, self._node(), self._place
        generation = self._declared + self._generation * (1 + point.g)
        _, p, q, ell = self._state(point)
        sigma = self._metering.settings.meter_error
        state = BusState(point.v, p, q, ell, generation, point.regulated_q, sigma)
        line = replace(place.line, r=node.r, x=node.x)
        return replace(place, line=line), state, self._whole_load(point)

    def _impedance_error(self) -> float:
        return 0.0 if self._source else self.point.k + self.point.e

    def _node(self) -> step.Node:
        scale, model = 1 + self._impedance_error(), self._model
        return step.Node(scale * model.r, scale * model.x, *model[2:])

    def _state(self, point: FitPoint) -> State:
        ell = (point.p**2 + point.q**2) / (self._model.ratio * point.parent_v)
        return State(point.v, point.p, point.q, 0.0 if self._source else ell)

    def _relative_load(self, point: FitPoint) -> complex:
        return complex(self._load.real * (1 + point.a), self._load.imag * (1 + point.a + point.b))

    def _whole_load(self, point: FitPoint) -> complex:
        return point.c * self._relative_load(point) + complex(point.extra_p, point.extra_q)

    def _shares(self, v: float) -> complex:
        node = self._model
        return complex(
            step.zip_factor(node.p_impedance, node.p_current, v) or 1e-12,
            step.zip_factor(node.q_impedance, node.q_current, v) or 1e-12,
        )

    def _add_demand(self, form: list[list[float]]) -> None:
        """``_unknowns`` has the deviations of a, b, g and the extra load, and what each draws."""
        point, node, error = self.point, self._model, self._metering.settings.forecast_error
        share, load, relative = self._shares(point.v), self._whole_load(point), self._relative_load
        p, q = point.c * self._load.real * share.real, point.c * self._load.imag * share.imag
        free = 10 * (math.hypot(p, q) + 1 / self._metering.base_mva) * self._freed
        self._unknowns = (
            (error, complex(p, q)),
            (error / 3, 1j * q),
            (error, -self._generation),
            (free, share.real + 0j),
            (free, 1j * share.imag),
        )
        drawn = complex(p + node.g * point.v, q - node.b * point.v)
        drawn -= self._generation + self._declared + 1j * point.regulated_q
        by_c = relative(point)
        for at, power in (
            (V, complex(*step.demand_slope(node, point.v, load.real, load.imag))),
            (C, complex(by_c.real * share.real, by_c.imag * share.imag)),
            (ONE, drawn),
        ):
            form[at][MU_P] = form[MU_P][at] = form[at][MU_P] - power.real
            form[at][MU_Q] = form[MU_Q][at] = form[at][MU_Q] - power.imag
        for deviation, unit in self._unknowns:
            if power := deviation * unit:
                form[MU_P][MU_P] -= power.real**2
                form[MU_Q][MU_Q] -= power.imag**2
                form[MU_P][MU_Q] = form[MU_Q][MU_P] = form[MU_P][MU_Q] - power.real * power.imag

    def _respond(self, node: step.Node, by_p: float, by_q: float) -> Response:
        """``by_p`` and ``by_q`` are the slopes, in the bus's ``v``, of all that it feeds."""
        point = self.point
        state, unit_p, unit_q = self._state(point), State(0, 1, 0, 0), State(0, 0, 1, 0)
        if self._source:
            held = self._metering.voltage_pu**2
            slope, along = 2 * held * (1 + point.e), State(1.0, by_p, by_q, 0.0)
            short = held * (1 + point.e) ** 2 - point.v - slope * point.e
            alone = step.shifted(State(0.0, -point.p, -point.q, 0.0), along, short)
            still = State(0.0, 0.0, 0.0, 0.0)
            return Response(alone, still, unit_p, unit_q, step.shifted(still, along, slope))
        u, model = node.ratio * point.parent_v, self._model
        factor = step.eliminate(node, state, u, by_p, by_q, self._mode == REGULATING)
        drop = 2 * (model.r * point.p + model.x * point.q)
        drop -= 2 * (model.r * node.r + model.x * node.x) * state.ell
        error = State(-drop, model.r * state.ell, model.x * state.ell, 0.0)
        right = step.shifted(step.residuals(node, state, u, 0.0, 0.0), error, -point.e)
        alone = step.offset(node, state, factor, right, node.v_set - point.v)
        units = (step.offset(node, state, factor, unit, 0.0) for unit in (unit_p, unit_q, error))
        return Response(alone, factor.gain, *units)

    def _observations(self) -> list[Observation]:
        point, (voltage, p, q, current) = self.point, self._used
        found = []
        if voltage:
            size = math.sqrt(point.v)
            misfit = (size - voltage.value) / voltage.sigma
            found.append(Observation(misfit, v=0.5 / (size * voltage.sigma)))
        if p:
            found.append(Observation((point.p - p.value) / p.sigma, p=1 / p.sigma))
        if q:
            found.append(Observation((point.q - q.value) / q.sigma, q=1 / q.sigma))
        # A magnitude has no slope at zero, so a current within its error of none is left out.
        if (
            current
            and (square := point.p**2 + point.q**2) > 1e-18
            and current.value > current.sigma
        ):
            head = point.v if self._source else point.parent_v
            size = math.sqrt(square / (self._model.ratio * head)) / current.sigma
            by_v, by_s = -0.5 * size / head, size / square
            own, parent = (by_v, 0.0) if self._source else (0.0, by_v)
            misfit = size - current.value / current.sigma
            found.append(Observation(misfit, own, by_s * point.p, by_s * point.q, parent))
        elif current and current.value <= current.sigma and not (p or q):
            found.append(Observation(point.p / current.sigma, p=1 / current.sigma))
            found.append(Observation(point.q / current.sigma, q=1 / current.sigma))
        return found

    def _regulated(self, target: FitPoint, onward: Row) -> float:
        """While it regulates, its output makes up what the reactive balance lacks."""
        point, node = self.point, self._node()
        if self._mode != REGULATING:
            return {AT_MAX: node.max_q, AT_MIN: node.min_q}.get(self._mode, 0.0)
        loss = self._model.x * (1 + target.k + target.e) * self._state(target).ell
        return point.regulated_q - dot(self._beyond[MU_Q], onward) + loss - target.q

    def _prior_cost(self) -> float:
        point, common = self.point, self._metering.settings.impedance_error
        pairs = [(point.e, self._error), (point.k, common * (self._place.parent is None))]
        pairs += zip(point[7:12], (deviation for deviation, _ in self._unknowns), strict=True)
        return sum((value / deviation) ** 2 for value, deviation in pairs if deviation)

    def _moved(self) -> float:
        """In the terms that are not linear. A flow matters by its drop, or its metered current."""
        new, old = self.point, self._base
        flow = math.hypot(new.p - old.p, new.q - old.q)
        current = self._used.current
        return max(
            float(self._mode != self._base_mode),
            abs(new.v - old.v) / new.v,
            abs(new.c - old.c) / max(abs(new.c), 0.1),
            0.3 * abs(new.k + new.e - old.k - old.e),
            flow * math.hypot(self._model.r, self._model.x) / new.v,
            0.2 * flow / (current.value + 10 * current.sigma) if current else 0.0,
        )

    def _eliminate_factors(self, form: Sequence[Row]) -> None:
        point = self.point
        scales = self._scales = (_COMMON_LOAD, float(self._metering.settings.impedance_error))
        columns = ((scales[0], 0.0, 0.0), (0.0, scales[1], 0.0), (1 - point.c, -point.k, 1.0))
        pulls = [[dot(row[C : ONE + 1], one) for row in form[C : ONE + 1]] for one in columns]
        self._factors = Elimination([[dot(one, pull) for pull in pulls] for one in columns], 2)

    def _solve_factors(self) -> Row:
        """What a parent would send the root."""
        (load, impedance), factors = self._scales, self._factors
        c, k, _ = factors.solve((1.0,))
        errors = {C: factors.project((load, 0, 0))[0], K: factors.project((0, impedance, 0))[0]}
        rows = [errors.get(at, ()) for at in range(SIZE)]
        self._k_deviation = math.hypot(*errors[K])
        covariance = packed([[dot(one, other) for other in rows] for one in rows])
        return (1.0, 1 + load * c, impedance * k, 0.0, 0.0, 0.0, 0.0, *covariance)

    def _worst(self, misfits: Row, fitted: Row, onward: Row, matrix: Sequence[Row]) -> Outlier:
        pairs = zip(misfits, fitted, strict=True)
        meter = max(
            (abs(misfit) / math.sqrt(1 - kept) for misfit, kept in pairs if kept < 1 - _CRITICAL),
            default=0.0,
        )
        as_loaded = self._place.layout == 0
        ties = self._metering.ties[:16] if as_loaded else ()
        load = _load_residual(onward[MU_P], onward[MU_Q], matrix)
        # Power from nowhere would flatter the margin. Unless a switch explains it, it counts
        # against the bus's meter, or failing that yields to any other meter that is as far out.
        if load < 0 and not ties:
            meter, load = (max(meter, -load), 0.0) if any(self._used) else (meter, load / 1.2)
        forecast = 1.05 * abs(load) > meter and not self._freed
        flows = [flow for flow in self.readings[1:] if flow]
        idle = as_loaded and flows and all(abs(one.value) <= 3 * one.sigma for one in flows)
        return Outlier(
            bus=self._bus,
            size=abs(load) if forecast else meter,
            forecast=forecast,
            surplus=forecast and load < 0,
            ties=ties,
            idle=self._metering.line if idle else None,
        )


def _load_residual(mu_p: float, mu_q: float, matrix: Sequence[Row]) -> float:
    """A load's prices over their deviations, jointly. It is negative if less load would fit."""
    pp, qq, pq = -matrix[MU_P][MU_P], -matrix[MU_Q][MU_Q], -matrix[MU_P][MU_Q]
    ridge = 1e-6 * (1 + abs(pp) + abs(qq))  # the readings may say nothing of P, or of Q
    pp, qq = pp + ridge, qq + ridge
    if pp <= 0 or (determinant := pp * qq - pq * pq) <= 0:
        return 0.0
    p, q = (qq * mu_p - pq * mu_q) / determinant, (pp * mu_q - pq * mu_p) / determinant
    return math.copysign(math.sqrt(abs(mu_p * p + mu_q * q)), p + q)
