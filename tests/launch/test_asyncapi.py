"""docs/asyncapi.yaml says what the code does, and is sound as far as Python can tell."""

import functools
import json
import operator
import re

import pytest
import yaml
from jsonschema import Draft7Validator

from nosepoint.broker.codec import Rejection, decode
from nosepoint.broker.topics import CHANNELS, Address, topic
from support.checkout import ROOT, load_script

SCRIPT = load_script(ROOT / "scripts" / "asyncapi.py")
DOCUMENT = SCRIPT.document()
READING = {"run": "r", "step": 0, "v": 1.0, "p": 0.1, "q": 0.1, "l": 0.02}


def judgements(kind, payload):
    """Whether the schema and the decoder accept it."""
    schema = DOCUMENT["channels"][kind]["messages"][kind]["payload"]
    validator = Draft7Validator({"allOf": [schema], "components": DOCUMENT["components"]})
    decoded = decode(kind, json.dumps(payload).encode())
    return {validator.is_valid(payload), not isinstance(decoded, Rejection)}


def test_every_reference_resolves_and_every_part_is_used():
    references = set(re.findall(r'"\$ref": "#/(.*?)"', json.dumps(DOCUMENT)))
    for reference in references:
        assert functools.reduce(operator.getitem, reference.split("/"), DOCUMENT)
    parts = {f"components/{k}/{name}" for k, v in DOCUMENT["components"].items() for name in v}
    assert references == parts | {f"channels/{kind}" for kind in DOCUMENT["channels"]}


def test_a_channel_declares_the_parameters_of_its_address():
    for channel in DOCUMENT["channels"].values():
        assert list(channel["parameters"]) == re.findall("{(.*?)}", channel["address"])


def test_the_document_is_current():
    written = yaml.safe_load(SCRIPT.DOCUMENT.read_text("utf-8"))
    current = written == DOCUMENT
    assert current, "run scripts/asyncapi.py"


def test_every_schema_is_draft_7():
    for schema in DOCUMENT["components"]["schemas"].values():
        Draft7Validator.check_schema(schema)


@pytest.mark.parametrize("kind", CHANNELS)
def test_each_topic_is_in_the_document_and_the_manual(kind):
    address = DOCUMENT["channels"][kind]["address"]
    assert address.format(site="s", bus="1", neighbour="2") == topic("s", Address(kind, "1", "2"))
    shown = CHANNELS[kind].template.replace("{", "<").replace("}", ">")
    assert f"| `{shown}` |" in (ROOT / "docs" / "reference" / "topics.md").read_text("utf-8")


@pytest.mark.parametrize(
    ("kind", "payload", "valid"),
    [
        ("reading", READING, True),
        ("reading", READING | {"maker": "a later key"}, True),
        ("reading", READING | {"version": 2}, False),
        ("reading", READING | {"v": -1}, False),
        ("reading", {"run": "r", "step": 0}, False),
        ("control", {"command": "ramp", "to": 2, "buses": ["18"]}, True),
        ("control", {"command": "pause"}, True),
        ("control", {"to": 2}, False),
        ("control", {"command": "ramp", "to": 2, "step": 3}, False),
        ("faults", {"run": "r", "cuts": [["1", "2"]]}, True),
        ("faults", {"run": "r", "cuts": [["1", None]]}, False),
    ],
)
def test_the_schemas_judge_a_payload_as_the_decoder_does(kind, payload, valid):
    assert judgements(kind, payload) == {valid}


def test_the_examples_in_the_document_and_the_manual_are_valid():
    examples = [
        (kind, example["payload"])
        for kind, channel in DOCUMENT["channels"].items()
        for example in channel["messages"][kind].get("examples", ())
    ]
    pages = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
    manual = "".join(page.read_text("utf-8") for page in pages)
    commands = re.findall(r"/control -m '(.*)'", manual)
    assert examples
    assert commands
    for kind, payload in [*examples, *(("control", json.loads(text)) for text in commands)]:
        assert judgements(kind, payload) == {True}, payload
