"""What the checker makes of agents' values, with the test playing every agent."""

from dataclasses import replace

import pytest

from nosepoint.agents.settings import Settings
from nosepoint.broker.messages.base import Cause
from nosepoint.broker.topics import Address
from nosepoint.grid.synthetic import random_feeder
from support.checking import Moment, Stage

FEEDER = random_feeder(6, shape="chain")
BASE, NEXT = Moment(FEEDER), Moment(FEEDER, 1, 1.5)
MARGIN, VSIA, VSI = BASE.margin(), BASE.point.vsia, BASE.point.vsi


def summary(record):
    return record.status, record.verdict, record.alarm


def test_right_agents_agree_at_once():
    record = Stage(FEEDER).play(BASE)
    assert record.final
    assert summary(record) == ("ok", "agree", "normal")
    assert (record.agents, record.reporting, record.messages) == (6, 6, 12)
    assert record.vsia.min == record.vsia.max == record.vsia.reference == VSIA
    assert record.margin_percent.reference == pytest.approx(MARGIN.percent)
    assert record.bounds.assumptions_hold
    assert 0 < record.bounds.gap == VSIA - VSI < record.bounds.conjecture
    assert (record.weakest_bus, record.min_voltage_bus, record.vsia_alarm) == ("6", "6", False)
    assert record.vsia.true is None


def errors(share):
    """Each value off by this share of its tolerance."""
    points = share * 1e-4 * (100 + MARGIN.percent)
    return [
        {"vsia": VSIA + share * 1e-9},
        {"vsi": VSI - share * 1e-9},
        {"margin": BASE.margin(percent=MARGIN.percent + points)},
        {"margin": BASE.margin(mw=MARGIN.mw - FEEDER.load_mw * points / 100)},
    ]


@pytest.mark.parametrize(
    "wrong",
    [
        *errors(1.1),
        {"margin": BASE.margin(weakest_bus="2")},
        {"margin": BASE.margin(outcome="no_nose", percent=None, mw=None)},
        {"status": "degraded", "margin": BASE.margin(percent=1.0)},
    ],
)
def test_one_wrong_value_names_its_agent(wrong):
    record = Stage(FEEDER).play(BASE, only="4", **wrong)
    assert summary(record) == ("degraded", "disagree", "unknown")
    assert record.dissenters == ("4",)


@pytest.mark.parametrize("close", errors(0.9))
def test_values_within_tolerance_agree(close):
    assert Stage(FEEDER).play(BASE, only="4", **close).verdict == "agree"


@pytest.mark.parametrize(("error", "verdict"), [(9e-5, "agree"), (1.1e-4, "disagree")])
def test_an_iterative_consensus_gets_its_own_tolerance(error, verdict):
    stage = Stage(FEEDER, Settings(consensus="metropolis", tolerance=1e-4))
    assert stage.play(BASE, vsia=VSIA + error).verdict == verdict


def test_a_wrong_value_counts_even_if_it_is_put_right():
    stage = Stage(FEEDER)
    stage.play(BASE, only="4", vsia=0.0, settled=False)
    assert stage.play(BASE).dissenters == ("4",)


@pytest.mark.parametrize(
    ("claim", "expected"),
    [
        ({"status": "degraded", "vsia": 0.0}, ("degraded", "incomplete", "normal")),
        ({"status": "stale", "vsia": 0.0}, ("stale", "incomplete", "unknown")),
        ({"margin": None}, ("ok", "incomplete", "unknown")),
        ({"margin": BASE.margin(outcome="failed")}, ("ok", "incomplete", "unknown")),
        ({"vsi": None}, ("ok", "incomplete", "normal")),
        ({"alarm": "warning"}, ("ok", "agree", "warning")),
        ({"status": "stale", "alarm": "critical"}, ("stale", "incomplete", "critical")),
        (
            {"status": "degraded", "causes": [Cause(bus="6", reason="unreachable")]},
            ("degraded", "incomplete", "unknown"),
        ),
    ],
)
def test_the_worst_agent_sets_status_and_alarm(claim, expected):
    stage = Stage(FEEDER)
    stage.play(BASE, 2.5, only="4", **claim)
    assert [summary(record) for record in stage.finals] == [expected]


def test_a_lagging_margin_is_judged_for_its_own_step_and_clears_no_alarm():
    stage = Stage(FEEDER)
    stage.play(BASE)
    record = stage.play(NEXT, margin=MARGIN)
    assert summary(record) == ("ok", "agree", "unknown")
    assert record.margin_step == 0
    assert record.margin_percent.reference == pytest.approx(MARGIN.percent)
    relabelled = BASE.margin(step=2)
    assert stage.play(Moment(FEEDER, 2, 2), margin=relabelled).verdict == "disagree"
    unheard_of = BASE.margin(step=40)
    assert stage.play(Moment(FEEDER, 3, 2), margin=unheard_of).verdict == "incomplete"


def test_a_margin_along_the_ramp_is_judged_in_that_direction():
    stage, ramped = Stage(FEEDER), FEEDER.scaled(2, ["6"])
    stage.play(BASE)
    first, second = Moment(ramped, 1), Moment(ramped, 2)
    assert stage.play(first, margin=first.margin(since=BASE)).verdict == "agree"
    proportional = replace(second.margin(), since_step=0)
    assert stage.play(second, margin=proportional).verdict == "disagree"


@pytest.mark.parametrize("plant", [True, False])
def test_collapse_is_critical_and_agents_must_see_it(plant):
    stage = Stage(FEEDER, plant=plant)
    stage.play(BASE, 1)
    record = stage.play(Moment(FEEDER, 1, 50))
    assert summary(record) == ("collapsed", "agree", "critical")
    assert record.vsi.reference is record.margin_percent.min is None
    record = stage.play(Moment(FEEDER, 2, 50), only="3", status="ok", vsia=VSIA)
    assert (*summary(record), record.dissenters) == ("collapsed", "disagree", "critical", ("3",))


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        ({"status": "degraded", "vsia": None, "vsi": None, "margin": None}, "agree"),
        ({"status": "stale", "vsia": None, "vsi": None, "margin": None}, "incomplete"),
        ({"margin": None}, "disagree"),
    ],
)
def test_an_undefined_index_must_be_reported(claim, verdict):
    moment = Moment(FEEDER)
    moment.readings["6"] = moment.readings["6"].model_copy(update={"v": 0.0})
    causes = [Cause(bus="6", reason="nonpositive_term")]
    record = Stage(FEEDER).play(moment, causes=causes, **claim)
    assert (record.verdict, record.vsia.reference) == (verdict, None)


def test_noise_is_meter_error_and_not_the_protocols():
    noisy = Moment(FEEDER, sigma=0.01)
    record = Stage(FEEDER).play(noisy)
    assert record.verdict == "agree"
    assert record.vsia.true == pytest.approx(VSIA, abs=1e-12)
    assert record.vsia.protocol_error == 0
    assert record.vsia.meter_error == pytest.approx(noisy.point.vsia - VSIA)
    assert record.margin_percent.true == pytest.approx(MARGIN.percent)
    assert abs(record.margin_percent.meter_error) > 0.01
    assert Stage(FEEDER).play(noisy, vsia=VSIA - 0.05).verdict == "disagree"


@pytest.mark.parametrize(
    ("deviations", "widened", "verdict"),
    [(0.05, 1.05, "agree"), (0.3, 1, "disagree"), (0, 0.8, "disagree"), (0, 1.3, "disagree")],
)
def test_an_estimated_margin_and_its_uncertainty_are_judged(deviations, widened, verdict):
    noisy = Moment(FEEDER, sigma=0.01)
    margin = noisy.margin(
        percent=noisy.margin().percent + deviations * noisy.uncertainty,
        uncertainty_percent=widened * noisy.uncertainty,
    )
    assert Stage(FEEDER).play(noisy, margin=margin).verdict == verdict


def test_a_bus_with_no_meter_is_not_waited_for_and_normal_needs_support():
    stage, moment = Stage(FEEDER, Settings(meters=()), plant=False), Moment(FEEDER)
    unmetered = list(moment.readings)[1:]
    claims = {"without": unmetered, "status": "degraded"}
    record = stage.play(moment, 2, margin=moment.margin(status="degraded"), **claims)
    assert (record.final, record.causes, record.alarm) == (True, (), "normal")
    assert record.margin_percent.reference == pytest.approx(MARGIN.percent, rel=1e-3)
    # 21% is above the threshold, but the head's meter alone cannot tell it from 19%.
    close = Moment(FEEDER, 1, load=(1 + MARGIN.percent / 100) / 1.21)
    assert stage.play(close, margin=close.margin(status="degraded"), **claims).alarm == "unknown"


def test_a_gap_falls_back_on_the_plants_truth():
    moment = Moment(FEEDER)
    moment.plant = moment.plant.model_copy(update={"bad_meters": {"3": "gap"}})
    causes = (Cause(bus="3", reason="no_reading"),)
    record = Stage(FEEDER).play(moment, without=["3"], status="degraded", causes=causes)
    assert (record.final, record.verdict, record.causes) == (True, "incomplete", causes)
    assert record.vsi.reference == pytest.approx(VSI, abs=1e-12)


def test_a_noisy_reading_that_only_the_checker_missed_convicts_nobody():
    stage = Stage(FEEDER)
    stage.play(Moment(FEEDER, sigma=0.01), 3, without=["3"])
    assert [record.verdict for record in stage.finals] == ["incomplete"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("v", "current"), [(0.0, 0.0), (1e-300, 0.0), (1e-300, 1e15), (1e3, 1e15)])
def test_absurd_numbers_still_give_a_record_that_decodes(v, current):
    stage, moment = Stage(FEEDER), Moment(FEEDER)
    changes = {"v": v, "p": -1e15, "l": current}
    for bus in "135":
        moment.readings[bus] = moment.readings[bus].model_copy(update=changes)
    flood = {"messages": 2**53, "dropped": {"x" * 1000: 2**53}, "vsia": -1.7e308}
    assert stage.play(moment, **flood).verdict == "disagree"


def test_drops_and_skips_are_counted():
    stage = Stage(FEEDER)
    stage.play(BASE)
    stage.network.publish(Address("reading", "2"), b"{")
    stage.network.publish(Address("reading", "elsewhere"), BASE.readings["2"])
    record = stage.play(Moment(FEEDER, 4), dropped={"malformed": 2}, skipped=3)
    assert record.dropped == {"malformed": 13, "unknown_bus": 1}
    assert (record.skipped_steps, record.missed_steps) == (3, 3)
