"""One suite for the virtual network, the embedded broker, Mosquitto, NATS and RabbitMQ."""

from dataclasses import replace

import pytest

import nosepoint
from nosepoint.agents.settings import Settings
from nosepoint.agents.spec import specs
from nosepoint.broker.service import Timing
from nosepoint.simulator.scenario import Scenario, ramp_scenario
from support.brokers import OTHER_BROKERS
from support.reference import RADIAL, load_case
from support.sites import UNHURRIED, BrokerSite, VirtualSite, sound

BRISK = Settings(timing=Timing(0.25))
SMALL = "case12da"


@pytest.fixture(params=["virtual", "embedded", "mosquitto", *OTHER_BROKERS])
def transport(request, site):
    if request.param == "virtual":
        return VirtualSite()
    return BrokerSite(request.getfixturevalue(request.param).endpoint, site)


@pytest.fixture
async def net(transport, caplog):
    async with transport:
        yield transport
    assert not caplog.get_records("call"), "an agent failed and was restarted"


def nose(percent, load=1.0):
    return load * (1 + percent / 100)


# The agents' own tests run the larger feeders too, on the virtual network.
@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, marks=[pytest.mark.exhaustive] * (row["buses"] > 100))
        for case, row in RADIAL.items()
    ],
)
async def test_every_agent_holds_the_reference_values(net, case):
    feeder, expected = load_case(case), RADIAL[case]
    await net.start(feeder, Scenario(steps=1), parts=("agents", "checker", "plant"))
    (record,) = await net.ended()
    estimates = net.seen.estimates
    await net.until(lambda: sum(e.settled for e in estimates[0].values()) == expected["buses"])

    assert sound(record)
    assert record.reporting == expected["buses"]
    assert record.messages <= 4 * (expected["buses"] - 1)
    assert record.min_voltage_pu == pytest.approx(expected["min_voltage_pu"], abs=1e-6)
    assert record.vsi.reference == pytest.approx(expected["vsi"], abs=1e-7)
    for estimate in estimates[0].values():
        assert estimate.status == "ok"
        assert estimate.vsia == pytest.approx(expected["vsia"], abs=1e-7)
        # The table has nine decimals, so the finer comparison is with the checker's sparse LU.
        assert estimate.vsi == pytest.approx(record.vsi.reference, abs=1e-9)
        assert nose(estimate.margin.percent) == pytest.approx(expected["nose_multiplier"], abs=1e-4)


async def test_a_ramp_raises_each_alarm_and_ends_in_collapse(net):
    await net.start(nosepoint.load("ieee33"), ramp_scenario(2.75, 4.15, 6, period=0))
    *solved, collapsed = await net.ended()
    assert [record.alarm for record in solved] == ["normal", "warning", "warning", "critical"]
    for record in solved:
        assert sound(record)
        found = nose(record.margin_percent.min, record.load_multiplier)
        assert found == pytest.approx(RADIAL["case33bw"]["nose_multiplier"], abs=1e-4)
    assert (collapsed.step, collapsed.status, collapsed.vsia.min) == (4, "collapsed", None)
    board = await net.until(lambda: (board := net.seen.board) and board.last and board)
    assert (board.status, len(board.estimates)) == ("collapsed", 33)


async def test_commands_collapse_the_feeder_and_bring_it_back(net):
    feeder = load_case(SMALL)
    await net.start(feeder, Scenario(period=86400), BRISK)
    await net.until(lambda: net.seen.results)

    refusal = await net.command(command="ramp", to=2, buses=["nowhere"])
    assert not refusal.accepted
    assert "nowhere" in refusal.detail

    assert (await net.command(command="ramp", to=9)).accepted
    await net.until(lambda: net.seen.check.status == "collapsed")
    assert (await net.command(command="ramp", to=1)).accepted
    record = await net.until(lambda: sound(net.seen.check) and net.seen.check)
    assert record.vsia.min == pytest.approx(RADIAL[SMALL]["vsia"], abs=1e-7)

    assert (await net.command(command="ramp", to=3, buses=["12"])).accepted
    await net.until(lambda: sound(net.seen.check) and net.seen.check.step > record.step)
    assert net.seen.check.load_mw == pytest.approx(feeder.scaled(3, ["12"]).load_mw)


@pytest.mark.parametrize("order", ["plant checker agents", "agents plant checker", "checker plant"])
async def test_any_start_order_comes_to_agreement(net, order):
    feeder = load_case(SMALL)
    await net.start(feeder, Scenario(period=0.2), BRISK, order.split())
    if "agents" not in order:  # one at a time and leaves first, into a site that is under way
        await net.until(lambda: net.seen.check)
        for spec in reversed(specs(feeder).values()):
            await net.add_agents([spec], BRISK)
    record = await net.result(sound)
    assert record.vsia.max == pytest.approx(RADIAL[SMALL]["vsia"], abs=1e-7)


async def test_bus_names_may_hold_anything(net):
    names = ["a/b", "+", "#", "a.b", "a%2Eb", "a%2Fb", "$SYS", "to", "Süd ☃", " ", "A", "x" * 128]
    feeder = load_case(SMALL)
    new = {bus.id: name for bus, name in zip(feeder.buses, names, strict=True)}
    renamed = replace(
        feeder,
        buses=tuple(replace(bus, id=new[bus.id]) for bus in feeder.buses),
        lines=tuple(
            replace(line, from_bus=new[line.from_bus], to_bus=new[line.to_bus])
            for line in feeder.lines
        ),
        sources=tuple(replace(source, bus=new[source.bus]) for source in feeder.sources),
        loads=tuple(replace(load, bus=new[load.bus]) for load in feeder.loads),
    )
    await net.start(renamed, Scenario(steps=1))
    (record,) = await net.ended()
    assert sound(record)
    assert record.vsia.min == pytest.approx(RADIAL[SMALL]["vsia"], abs=1e-7)
    assert record.weakest_bus == names[-1]


@pytest.mark.parametrize("consensus", ["metropolis", "push-sum"])
async def test_the_iterative_algorithms_reach_the_tolerance(net, consensus):
    settings = replace(UNHURRIED, consensus=consensus, tolerance=1e-5, timing=Timing(1.0))
    await net.start(load_case("case10ba"), Scenario(period=0.2), settings)
    record = await net.result(sound)
    assert record.consensus == consensus
    for value in (record.vsia.min, record.vsia.max):
        assert value == pytest.approx(RADIAL["case10ba"]["vsia"], abs=1e-5)


async def test_a_crashed_agent_is_named_and_returns_with_a_new_boot(net):
    def boot(record):
        return net.seen.estimates[record.step]["6"].boot

    await net.start(load_case(SMALL), Scenario(period=0.2), BRISK)
    before = await net.result(sound)
    await net.command(command="fault", kind="crash", buses=["6"])
    degraded = await net.result(lambda record: record.status == "degraded")
    assert ("6", "dead") in [(cause.bus, cause.reason) for cause in degraded.causes]
    await net.command(command="fault", kind="revive")
    after = await net.result(sound)
    await net.until(lambda: "6" in net.seen.estimates[after.step])
    assert boot(after) != boot(before)


async def test_a_partition_is_never_shown_as_normal_and_heals(net):
    await net.start(load_case(SMALL), Scenario(period=0.2), BRISK)
    await net.result(sound)
    await net.command(command="fault", kind="partition", buses=["7", "8", "9", "10", "11", "12"])
    parted = await net.result(lambda record: record.causes)
    assert (parted.status, parted.alarm) == ("stale", "unknown")
    await net.command(command="fault", kind="clear")
    await net.result(sound)
    assert all(record.verdict != "disagree" for record in net.seen.results)


async def test_the_values_stay_exact_under_loss_delay_and_skew(net):
    await net.start(load_case(SMALL), Scenario(period=0.2), BRISK)
    await net.result()
    for kind, value in {"loss": 0.1, "duplicate": 0.3, "reorder": 0.004}.items():
        assert (await net.command(command="fault", kind=kind, value=value)).accepted
    assert (await net.command(command="fault", kind="skew", buses=["3"], value=1.5)).accepted
    await net.result()
    record = await net.result(sound)
    assert record.vsi.min == pytest.approx(record.vsi.reference, abs=1e-9)
    assert all(record.verdict != "disagree" for record in net.seen.results)
