"""Write docs/asyncapi.yaml from the topics, the payload models and the access rules.

With --validate, hand the file as it is to the official AsyncAPI parser, which npm fetches.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from string import Formatter
from typing import Any

import yaml
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema

import nosepoint
from nosepoint.broker.access import ROLES, Territory, agent_grant, zone_grant
from nosepoint.broker.messages.reading import Sample
from nosepoint.broker.topics import CHANNELS, Channel, Kind

DOCUMENT = Path(__file__).resolve().parent.parent / "docs" / "asyncapi.yaml"
HEADER = (
    "# Written by scripts/asyncapi.py from broker/topics.py and broker/messages. Do not edit.\n"
)
PARAMETERS = {
    "site": "The site's name, percent-encoded. By default it is the feeder's name.",
    "bus": "A bus's id, percent-encoded. A zone goes by that of its head.",
    "neighbour": "The id of the bus that the message is for, percent-encoded.",
}
# For the topics that other programs write to.
EXAMPLES: dict[Kind, list[dict[str, Any]]] = {
    "reading": [{"run": "r", "step": 0, "v": 0.99407, "p": 0.39177, "q": 0.24351, "l": 0.21278}],
    "control": [
        {"command": "ramp", "to": 3.5, "steps": 20},
        {"command": "switch", "open": ["7-8"], "close": ["21-8"]},
        {"command": "fault", "kind": "loss", "value": 0.3},
    ],
}
SAMPLE = {"timestamp": "2026-07-14T15:00:00Z", "voltage_kv": 12.52, "p_kw": 3812.2}
PARSER = "@asyncapi/parser@3.6.3"
VALIDATE = """
const { Parser } = require("@asyncapi/parser");
new Parser().validate(require("fs").readFileSync(process.argv[1], "utf8")).then((findings) => {
  const faults = findings.filter((finding) => finding.severity <= 1);  // errors and warnings
  for (const { path, message } of faults) console.error(`${path.join(".")}: ${message}`);
  console.log(`AsyncAPI parser: ${faults.length} errors and warnings`);
  process.exitCode = faults.length ? 1 : 0;
});
"""


class Draft7(GenerateJsonSchema):
    """AsyncAPI's schemas extend JSON Schema draft 7, where pydantic writes draft 2020-12."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def tuple_schema(self, schema: Any) -> JsonSchemaValue:
        result = super().tuple_schema(schema)
        if "prefixItems" in result:
            result["items"] = result.pop("prefixItems")
        return result

    def tagged_union_schema(self, schema: Any) -> JsonSchemaValue:
        """The tag has a default in each model, but a payload without it is refused."""
        result = super().tagged_union_schema(schema)
        return {"oneOf": result["oneOf"], "required": [result["discriminator"]["propertyName"]]}


def channel(kind: Kind, entry: Channel) -> dict[str, Any]:
    address = f"nosepoint/{{site}}/{entry.template}"
    names = [name for _, name, _, _ in Formatter().parse(address) if name]
    users = {
        "the bus's agent": agent_grant("bus"),
        "a zone's": zone_grant(Territory("a", "a")),
        **ROLES,
    }
    writers = [user for user, grant in users.items() if any(a.kind == kind for a in grant.writes)]
    message: dict[str, Any] = {
        "payload": {"$ref": f"#/components/schemas/{entry.payload.__name__}"}
    }
    if kind in EXAMPLES:
        message["examples"] = [{"payload": payload} for payload in EXAMPLES[kind]]
    messages = {kind: message}
    if kind == "reading":
        payload = {"$ref": "#/components/schemas/Sample"}
        messages["sample"] = {"payload": payload, "examples": [{"payload": SAMPLE}]}
    return {
        "address": address,
        "summary": entry.summary,
        "description": f"At most {entry.max_bytes:,} bytes. Written by {' or '.join(writers)}.",
        "parameters": {name: {"$ref": f"#/components/parameters/{name}"} for name in names},
        "messages": messages,
    }


def operation(kind: Kind, action: str) -> dict[str, Any]:
    return {
        "action": action,
        "channel": {"$ref": f"#/channels/{kind}"},
        "bindings": {"mqtt": {"retain": CHANNELS[kind].retained}},
    }


def document() -> dict[str, Any]:
    _, schemas = models_json_schema(
        [(model, "validation") for model in (*(c.payload for c in CHANNELS.values()), Sample)],
        ref_template="#/components/schemas/{model}",
        schema_generator=Draft7,
    )
    inputs = {address.kind for role in ("meter", "operator") for address in ROLES[role].writes}
    actions = {kind: "receive" if kind in inputs else "send" for kind in CHANNELS}
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "nosepoint",
            "version": nosepoint.__version__,
            "description": "The topics of one site. It receives readings and commands, and sends "
            "the rest. Every payload is JSON with a version.",
            "license": {"name": "MIT"},
        },
        "defaultContentType": "application/json",
        "servers": {
            "compose": {"host": "localhost:1883", "protocol": "mqtt", "protocolVersion": "3.1.1"}
        },
        "channels": {kind: channel(kind, entry) for kind, entry in CHANNELS.items()},
        "operations": {f"{verb}_{kind}": operation(kind, verb) for kind, verb in actions.items()},
        "components": {
            "parameters": {name: {"description": text} for name, text in PARAMETERS.items()},
            "schemas": schemas["$defs"],
        },
    }


def validate(path: Path) -> int:
    npm = shutil.which("npm") or sys.exit("--validate needs Node.js and npm")
    with tempfile.TemporaryDirectory() as folder:
        install = [npm, "install", "--prefix", folder, "--ignore-scripts", "--no-audit"]
        subprocess.run([*install, "--no-fund", "--loglevel=error", PARSER], check=True)
        return subprocess.call(["node", "--eval", VALIDATE, path.resolve()], cwd=folder)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", type=Path, default=DOCUMENT)
    parser.add_argument("--validate", action="store_true")
    args = parser.parse_args()
    if args.validate:
        return validate(args.file)
    text = yaml.safe_dump(document(), sort_keys=False, allow_unicode=True, width=100)
    args.file.write_text(HEADER + text, "utf-8", newline="\n")
    return 0


if __name__ == "__main__":
    sys.exit(main())
