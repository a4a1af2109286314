"""The central estimator, against finite differences, dense algebra and the compiled solvers."""

import functools
from dataclasses import replace

import numpy as np
import pytest

import nosepoint
from nosepoint.grid.estimation.feeders import UncertainFeeder
from nosepoint.grid.estimation.model import Priors
from nosepoint.grid.estimation.solver import estimate

IEEE33 = nosepoint.load("ieee33")
REGULATOR = nosepoint.Generator("g", "18", 0.3, 0, 0.97, -3.0, 3.0)
FEEDERS = {
    "radial": IEEE33,
    "looped": IEEE33.switched(close=[line.id for line in IEEE33.lines if not line.closed]),
    "regulated": replace(IEEE33, generators=(REGULATOR,)),
    "unbalanced": nosepoint.load("ieee13"),
}


@functools.cache
def uncertain(name):
    return UncertainFeeder(FEEDERS[name], Priors())


def shown_by(true_feeder, buses):
    """What exact meters read on a feeder that differs from its model."""
    true = UncertainFeeder(true_feeder, Priors())
    meters, state = true.meters(buses), true.model.as_forecast()
    assert state.point.multiplier == 1
    return meters.rows(meters.read(true.model.slopes(state)), buses, 0.005)


def estimated(name, rows):
    return estimate(uncertain(name).model, uncertain(name).meters({r.bus for r in rows}), rows)


def hotter(feeder, by):
    lines = (replace(line, r_pu=by * line.r_pu, x_pu=by * line.x_pu) for line in feeder.lines)
    return replace(feeder, lines=tuple(lines))


@pytest.mark.parametrize("name", FEEDERS)
def test_the_uncertainty_is_that_of_dense_algebra_on_finite_differences(name):
    feeder, model = uncertain(name), uncertain(name).model
    buses = [*feeder.heads, "675" if name == "unbalanced" else "33"]
    rows, meters = shown_by(FEEDERS[name].scaled(2), buses), feeder.meters(buses)
    fit = estimated(name, rows).fit
    true = nosepoint.find_nose(FEEDERS[name].scaled(2))
    assert fit.margin_percent == pytest.approx(true.margin_percent, abs=0.02)

    def nudged(change):
        theta = fit.state.theta + change
        curve = model.curve(theta)
        point = curve.correct(fit.state.point.x, 1 + 100 * theta[0], fit.state.point.modes)
        return replace(fit.state, theta=theta, curve=curve, point=point)

    def read(change):
        return meters.select(rows) @ meters.read(model.slopes(nudged(change)))

    def margin(change):
        state = nudged(change)
        return 100 * state.curve.follow(state.point).point.multiplier / state.point.multiplier

    size = len(model.deviations)
    units = np.r_[1e-5, np.full(size - 1, 1e-3)]
    slopes = (np.array([read(step) for step in np.diag(units)]) - read(0 * units)).T / units
    gradient = model.margin_gradient(fit.state, fit.nose)[model.states :]
    along = 10 * units * np.random.default_rng(0).standard_normal(size)
    assert gradient @ along == pytest.approx((margin(along) - margin(-along)) / 2, rel=0.01)
    variance = gradient @ np.linalg.solve(np.eye(size) + slopes.T @ slopes, gradient)
    assert fit.uncertainty_percent == pytest.approx(variance**0.5, rel=0.01)


def test_hot_lines_are_found_and_the_margin_with_them():
    true = hotter(IEEE33, 1.1).scaled(3.2)
    fit, dropped, freed = estimated("radial", shown_by(true, uncertain("radial").buses))
    assert (fit.settled, fit.suspect, dropped, freed) == (True, None, [], [])
    assert fit.margin_percent == pytest.approx(nosepoint.find_nose(true).margin_percent, abs=0.05)


def test_a_bad_meter_is_dropped():
    rows = shown_by(IEEE33.scaled(3), uncertain("radial").buses)
    rows = [
        r._replace(value=1.05 * r.value) if (r.bus, r.quantity) == ("9", "v") else r for r in rows
    ]
    fit, dropped, _ = estimated("radial", rows)
    assert dropped == ["9"]
    assert fit.margin_percent == pytest.approx(20.74, abs=0.02)


def test_a_load_far_from_its_forecast_does_not_cost_its_meter():
    true = IEEE33.scaled(20, ["18"])
    fit, dropped, freed = estimated("radial", shown_by(true, ["1", "6", "18", "33"]))
    assert (dropped, freed) == ([], ["18"])
    assert fit.margin_percent == pytest.approx(nosepoint.find_nose(true).margin_percent, abs=0.5)


def test_a_conflict_among_too_few_meters_is_blamed_on_the_model():
    rows = shown_by(IEEE33, ["1", "2"])
    rows[4] = rows[4]._replace(value=0.95 * rows[4].value)  # bus 2's voltage
    fit, dropped, _ = estimated("radial", rows)
    assert fit.suspect
    assert not dropped
