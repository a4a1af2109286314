"""docs/asyncapi.yaml says what the code does. CI also gives it to the official parser."""

import json

import pytest
import yaml
from jsonschema import Draft7Validator

from nosepoint.broker.codec import Rejection, decode
from nosepoint.broker.topics import CHANNELS, Address, topic
from support.checkout import ROOT, load_script

SCRIPT = load_script(ROOT / "scripts" / "asyncapi.py")
DOCUMENT = SCRIPT.document()
READING = {"run": "r", "step": 0, "v": 1.0, "p": 0.1, "q": 0.1, "l": 0.02}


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
    schema = DOCUMENT["channels"][kind]["messages"][kind]["payload"]
    validator = Draft7Validator({"allOf": [schema], "components": DOCUMENT["components"]})
    assert validator.is_valid(payload) == valid
    assert isinstance(decode(kind, json.dumps(payload).encode()), Rejection) != valid
