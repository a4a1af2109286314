"""``plan meters``."""

import json

import pytest

import nosepoint
from nosepoint.cli.main import main

IEEE33 = nosepoint.load("ieee33")


def uncertainty(feeder, meters):
    return nosepoint.plan_meters(feeder, 0, meters=meters).uncertainty_before_percent


@pytest.mark.exhaustive
def test_a_meter_goes_to_the_best_of_all_buses():
    feeder = nosepoint.load("ieee69")
    plan = nosepoint.plan_meters(feeder, 1, meters=["61"])
    others = [bus.id for bus in feeder.buses if bus.id not in plan.existing]
    assert plan.existing == ("1", "61")
    best = min(uncertainty(feeder, ["61", bus]) for bus in others)
    assert plan.uncertainty_percent == (pytest.approx(best),)


def test_the_buses_may_run_out_and_a_circuits_head_is_behind_its_source():
    feeder = nosepoint.load("ieee13")
    plan = nosepoint.plan_meters(feeder, 100)
    assert plan.existing == ("sourcebus",)
    assert sorted(plan.meters) == sorted(
        {bus.id for bus in feeder.circuit.buses} - {"sourcebus", "vsource.source"}
    )
    figures = [plan.uncertainty_before_percent, *plan.uncertainty_percent]
    assert figures == sorted(figures, reverse=True)


def test_the_command_prints_the_ids(capsys):
    assert main(["plan", "meters", "ieee33", "--count", "2", "--meters", "18", "--json"]) == 0
    plan = json.loads(capsys.readouterr().out)
    assert plan["existing"] == ["1", "18"]
    assert len(set(plan["meters"]) - {"1", "18"}) == 2
    assert plan["uncertainty_percent"][-1] == pytest.approx(
        uncertainty(IEEE33, ["18", *plan["meters"]])
    )


@pytest.mark.parametrize(
    ("feeder", "options", "cause"),
    [
        (IEEE33, {"meters": ["99"]}, "no energised bus 99"),
        (IEEE33, {"count": 1.5}, "whole number"),
        (IEEE33, {"meter_error": -1}, "meter_error"),
        (IEEE33.scaled(0), {}, "has no nose"),
    ],
)
def test_bad_requests_are_refused(feeder, options, cause):
    with pytest.raises(nosepoint.InputError, match=cause):
        nosepoint.plan_meters(feeder, **options)
