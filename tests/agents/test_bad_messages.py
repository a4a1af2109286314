"""Whatever arrives is counted or absorbed, and the agents are exact again afterwards."""

import json
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import BaseModel

from nosepoint.broker.codec import Rejection, decode, encode
from nosepoint.broker.stream import StreamTracker
from nosepoint.broker.topics import CHANNELS, Address
from nosepoint.grid.synthetic import random_feeder
from nosepoint.simulator.scenario import Scenario
from support.virtual import World

READING = {"run": "run", "step": 1, "v": 1, "p": 0, "q": 0, "l": 0}
STAMP = {"run": "run", "step": 10**6, "time": 0, "period": 0, "layout": 0, "consensus": "tree"}
MESSAGE = {"origin": "x", "sequence": 1}
TO_3, FROM_2 = Address("reading", "3"), Address("neighbour", "2", "3")


def chain(**options):
    return World(random_feeder(5, shape="chain"), Scenario(period=0.5), **options)


@pytest.mark.parametrize(
    ("address", "payload", "reason"),
    [
        (TO_3, "{", "malformed"),
        (TO_3, READING | {"layout": 5}, "malformed"),
        (TO_3, READING | {"v": float("nan")}, "non_finite"),
        (TO_3, READING | {"version": 2}, "unknown_version"),
        (TO_3, READING | {"step": 10**6}, "far_future"),
        (FROM_2, MESSAGE | {"pad": " " * 2**23}, "oversized"),
        (FROM_2, MESSAGE | {"stamp": STAMP | {"collapsed": True}, "live": True}, "far_future"),
        (Address("neighbour", "5", "3"), MESSAGE, "not_neighbour"),
        (Address("neighbour", "3", "3"), MESSAGE, "not_neighbour"),
        (Address("neighbour", "5", "3"), MESSAGE | {"acts_for": "4"}, "not_neighbour"),
        (FROM_2, MESSAGE | {"meant_for": "4"}, "not_neighbour"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_is_counted_and_changes_nothing(address, payload, reason):
    world = chain()
    world.steps()
    world.network.publish(address, (payload if payload == "{" else json.dumps(payload)).encode())
    world.steps(3)
    assert world.estimates["3"].dropped == {reason: 1}
    assert [(one.status, one.verdict) for one in world.records] == [("ok", "agree")] * 4


def corrupt(value, dice):
    """Change some numbers and drop some keys, keeping the shape, so that most of it decodes."""
    if isinstance(value, dict):
        return {key: corrupt(item, dice) for key, item in value.items() if dice.random() > 0.02}
    if isinstance(value, list):
        return [corrupt(item, dice) for item in value if dice.random() > 0.005]
    if isinstance(value, str) or value is None or dice.random() > 0.12:
        return value
    if isinstance(value, bool):
        return not value
    if isinstance(value, int):
        return dice.choice((0, 1, value + 1, value + 500, 2**53))
    return dice.choice((0.0, -value, 1.0, 2.0, 3.0, 1e-300, 1e14, -1e14, 1e308, dice.random()))


@pytest.mark.parametrize("seed", range(8))
def test_well_formed_nonsense_from_a_neighbour_or_meter_wedges_nothing(seed):
    dice = random.Random(seed)
    consensus = ("tree", "tree", "metropolis", "push-sum")[seed % 4]
    world = chain(seed=seed, consensus=consensus, tolerance=1e-2)
    publish = world.network.publish

    def meddle(address, message):
        if address.kind in ("neighbour", "reading") and dice.random() < 0.2:
            payload = corrupt(json.loads(encode(address.kind, message)), dice)
            message = json.dumps(payload).encode()
        publish(address, message)

    world.network.publish = meddle
    world.network.run(seconds=8)
    world.network.publish = publish
    world.network.run(seconds=25)
    assert (world.steps(seconds=30).status, world.records[-1].verdict) == ("ok", "agree")


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3)
    ),
    max_leaves=5,
)


@pytest.mark.parametrize("kind", CHANNELS)
@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(data=st.data())
def test_decoding_gives_a_message_that_survives_a_round_trip_or_a_reason(kind, data):
    keys = st.sampled_from([*CHANNELS[kind].payload.model_fields, "command", "to"])
    fields = READING | MESSAGE | {"boot": "b", "status": "ok", "online": True}
    shaped = st.dictionaries(keys, JSON, max_size=2).map(lambda some: json.dumps(fields | some))
    result = decode(kind, data.draw(st.binary() | shaped.map(str.encode)))
    if isinstance(result, BaseModel):
        assert decode(kind, encode(kind, result)) == result
    else:
        assert isinstance(result, Rejection)


def test_deep_nesting_is_malformed():
    assert decode("neighbour", b"[" * 100_000).reason == "malformed"


def test_a_straggler_never_displaces_the_newer_origin_but_a_persistent_sender_does():
    stream = StreamTracker()
    assert [stream.admit(*message, quiet=2) for message in (("a", 5, 0), ("b", 0, 1))] == [
        "restart"
    ] * 2
    assert stream.admit("a", 6, now=9, quiet=2) == "superseded"
    assert stream.admit("b", 1, now=9, quiet=2) == "next"
    assert [stream.admit("a", 7, now, quiet=2) for now in (10, 10.5, 11)] == [
        "superseded",
        "superseded",
        "restart",
    ]
