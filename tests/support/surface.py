"""The public surface of the installed nosepoint, as lines of text that are each one promise.

It uses nothing internal but the command line's parsers, so any release's Python can run it:

    RELEASE/.venv/bin/python -P tests/support/surface.py > tests/release/VERSION/surface.txt
"""

import argparse
import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import re
import subprocess
import sys
import tempfile
import time
import urllib.error
import urllib.request
from collections import ChainMap
from pathlib import Path

import yaml

import nosepoint
from nosepoint.cli.main import COMMANDS, main

CHECKOUT = Path(nosepoint.__file__).resolve().parent.parent
TABLE = "From,To,R (ohm),X (ohm),P (kW),Q (kVAr)\n1,2,1.2,0.9,800,400\n2,3,2.1,1.5,600,300\n"
PROFILE = "time,load\n2024-01-01 00:00,1\n2024-01-01 01:00,2.5\n"
# Each is run with --json, and with --csv if it has that flag.
OUTPUTS = (
    "analyze ieee33",
    "analyze ieee33 --profile day.csv",
    "indices small.json --by-element",
    "plan shed ieee33 --load 3.5",
    "plan support ieee33 --load 3.5",
    "plan dispatch small.json --generator 3:1:0.5:30 --sweep",
    "plan region small.json --buses 2,3 --rays 5",
    "plan outages ieee33 --lines 29",
    "study compare small.json --steps 5 --only vsia",
    "study pv small.json",
    "study qv small.json --bus 3",
    "study node-index",
    "run small.json --virtual --steps 2",
    "replay small.jsonl",
)
FAILURES = (
    "analyze missing.json",
    "analyze ieee33 --load 5",
    "plan shed ieee33 --load 3.5 --buses 2",
)


def broken(released, current):
    """The promises that are gone, and what an old caller must now give that it need not before."""
    owners = {line.partition(": ")[0] for line in released}
    gone = [line for line in released - current if ": requires " not in line]
    demands = [line for line in current - released if ": requires " in line]
    return sorted(gone + [line for line in demands if line.partition(": ")[0] in owners])


def commands():
    for name in COMMANDS:
        parser = argparse.ArgumentParser()
        importlib.import_module(f"nosepoint.cli.{name}").configure(parser)
        yield from _arguments(name, parser)


def _arguments(command, parser):
    yield f"{command}: exists"
    for position, action in enumerate(a for a in parser._actions if not a.option_strings):
        if isinstance(action, argparse._SubParsersAction):
            for name, each in action.choices.items():
                yield from _arguments(f"{command} {name}", each)
        else:
            yield from _argument(command, f"argument {position + 1}", action)
    for flag, action in parser._option_string_actions.items():
        if action.dest != "help":
            yield from _argument(command, flag, action)


def _argument(command, name, action):
    values = {None: "a value", 0: "no value", "?": "a value or none"}.get(action.nargs, "values")
    yield f"{command}: {name} takes {values}"
    default = None if name == "--jobs" else action.default  # that one counts the machine's cores
    if action.required:
        yield f"{command}: requires {name}"
    elif action.nargs != 0 and default not in (None, argparse.SUPPRESS, [], ()):
        yield f"{command}: {name} defaults to {default}"
    yield from (f"{command}: {name} may be {choice}" for choice in action.choices or ())


def python():
    for name in nosepoint.__all__:
        value = getattr(nosepoint, name)
        yield f"{name}: exists"
        if not inspect.isclass(value):
            yield from _parameters(name, value)
        elif issubclass(value, Exception):
            yield from (f"{name}: is a {base.__name__}" for base in value.__mro__[1:-2])
            yield f"{name}: exit_code is {value.exit_code}"
        else:
            yield from _parameters(name, value)
            yield from _members(name, value)


def _parameters(name, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for position, each in enumerate(parameters, 1):
        if each.name.startswith("_") or each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            continue
        if each.kind != each.POSITIONAL_ONLY:
            yield f"{name}: takes {each.name}="
        if each.kind != each.KEYWORD_ONLY:
            yield f"{name}: argument {position} is {each.name}"
        if each.default is each.empty:
            yield f"{name}: requires {each.name}"
        else:
            yield f"{name}: {each.name} defaults to {each.default!r}"


def fields_of(kind):
    """The annotation of each public field of a dataclass or a named tuple."""
    if dataclasses.is_dataclass(kind):
        return {f.name: str(f.type) for f in dataclasses.fields(kind) if f.name[0] != "_"}
    hints = ChainMap(*map(inspect.get_annotations, kind.__mro__))
    return {name: str(hints[name]) for name in getattr(kind, "_fields", ())}


def _members(path, kind):
    """A record within a result is known by the path to it: the name of its class is not public."""
    fields = fields_of(kind)
    for name in {*fields, *set(dir(kind)) - set(dir(tuple))}:
        if name.startswith("_"):
            continue
        if name not in fields and inspect.isfunction(member := getattr(kind, name)):
            yield f"{path}.{name}: is a method"
            yield from _parameters(f"{path}.{name}", member)
        else:
            yield f"{path}.{name}: is an attribute"
        for word in re.findall(r"\w+", fields.get(name, "")):
            inner = getattr(sys.modules[kind.__module__], word, None)
            if inspect.isclass(inner) and fields_of(inner) and word not in nosepoint.__all__:
                yield from _members(f"{path}.{name}", inner)


def topics():
    """From the AsyncAPI document, which another test holds to the code."""
    document = yaml.safe_load((CHECKOUT / "docs" / "asyncapi.yaml").read_text("utf-8"))

    def follow(node):
        *_, group, name = node["$ref"].split("/")
        return {**document["components"], **document}[group][name]

    def keys(node, path, above=()):
        if "$ref" in node and node["$ref"] not in above:
            yield from keys(follow(node), path, (*above, node["$ref"]))
        for value in node.get("enum", [node["const"]] if "const" in node else []):
            yield f"{path}: may be {value}"
        yield from (f"{path}: requires {key}" for key in node.get("required", ()))
        for key, inner in node.get("properties", {}).items():
            yield f"{path}: has {key}"
            yield from keys(inner, f"{path}.{key}", above)
        forms = []
        for inner in (*node.get("anyOf", ()), *node.get("oneOf", ())):
            # Each command is a payload of its own, so that a new one may require new keys.
            tag = (
                (follow(inner) if "$ref" in inner else inner)
                .get("properties", {})
                .get("command", {})
            )
            if "const" in tag:
                yield from keys(inner, f"{path}[{tag['const']}]", above)
            elif inner.get("type") != "null":
                forms.append(set(keys(inner, path, above)))
        # A further form of a payload takes nothing from those who send the old one.
        for line in sorted(set().union(*forms)):
            if ": requires " not in line or all(line in form for form in forms):
                yield line
        for inner in (node.get("items"), node.get("additionalProperties")):
            if isinstance(inner, dict):
                yield from keys(inner, f"{path}[]", above)

    for operation in document["operations"].values():
        channel = follow(operation["channel"])
        topic = channel["address"].removeprefix("nosepoint/{site}/")
        yield f"{topic}: is {channel['address']}, retain={operation['bindings']['mqtt']['retain']}"
        for message in channel["messages"].values():
            yield from keys(message["payload"], topic)


def printed(*arguments):
    """The exit code and the output of a command."""
    out = io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True)
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(io.StringIO()):
        code = main([str(argument) for argument in arguments])
    return code, out.buffer.getvalue().decode().replace("\r\n", "\n")


def json_documents(text):
    try:
        return [json.loads(text)]
    except ValueError:
        return [json.loads(line) for line in text.splitlines()]


def _keys(value, path=""):
    if isinstance(value, dict):
        for key, inner in value.items():
            if not key.isdigit():  # the id of a bus or a line
                yield f"{path}.{key}"
                yield from _keys(inner, f"{path}.{key}")
    elif isinstance(value, list):
        for inner in value:
            yield from _keys(inner, f"{path}[]")


@contextlib.contextmanager
def _among_small_files():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("small.csv").write_text(TABLE)
        Path("day.csv").write_text(PROFILE)
        nosepoint.save(nosepoint.load("small.csv", base_kv=11), "small.json")
        printed("run", "small.json", "--virtual", "--steps=2", "--json", "--record=small.jsonl")
        yield


def outputs():
    with _among_small_files():
        for command in OUTPUTS:
            code, text = printed(*command.split(), "--json")
            yield f"{command}: exits with {code}"
            yield from (f"{command}: key {k}" for each in json_documents(text) for k in _keys(each))
            header = printed(*command.split(), "--csv", "-")[1].partition("\n")[0]
            yield from (f"{command}: column {name}" for name in header.split(",") if name)
        yield from (f"{each}: exits with {printed(*each.split())[0]}" for each in FAILURES)


@contextlib.contextmanager
def _serving(*arguments):
    """Gives a function that asks the command's own web server, on loopback."""
    command = [sys.executable, "-P", "-m", "nosepoint", *arguments, "--web", "0", "--json"]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **streams) as process:

        def ask(route, body=None):
            request = urllib.request.Request(address + route, body and json.dumps(body).encode())
            request.add_header("Content-Type", "application/json")
            try:
                answer = direct.open(request, timeout=60)
            except urllib.error.HTTPError as error:
                answer = error
            with answer:
                return answer.status, answer.headers.get_content_type(), answer.read().decode()

        try:
            address = next(s for s in process.stderr if "http://" in s).split()[-1].rstrip("/")
            yield ask
        finally:
            process.kill()


def _route(ask, route, body=None):
    status, kind, text = ask(route, body)
    name = f"{'POST' if body else 'GET'} {route}"
    yield f"{name}: answers {status} with {kind}"
    if kind == "application/json":
        yield from (f"{name}: key {key}" for key in json.loads(text))
    elif route == "/metrics":
        yield from (f"{name}: {metric}" for metric in re.findall(r"# TYPE (nosepoint_.*)", text))


def routes():
    with _among_small_files():
        with _serving("run", "small.json", "--virtual", "--period=0.1") as ask:
            deadline = time.monotonic() + 30
            while "nosepoint_margin_mw{" not in ask("/metrics")[2] and time.monotonic() < deadline:
                time.sleep(0.05)
            for route in ("/", "/healthz", "/metrics"):
                yield from _route(ask, route)
            yield from _route(ask, "/api/control", {"command": "ramp", "to": 2})
        with _serving("replay", "small.jsonl", "--step=1", "--paused") as ask:
            yield from _route(ask, "/api/frame")
            yield from _route(ask, "/api/results.csv")
            wish = {"seconds": 0, "steps": 1, "speed": 2, "playing": False}
            yield from _route(ask, "/api/replay", wish)


PARTS = {part.__name__: part for part in (commands, python, topics, outputs, routes)}

if __name__ == "__main__":
    sys.stdout.reconfigure(encoding="utf-8", newline="\n")
    for title, part in PARTS.items():
        print(f"# {title}", *sorted(set(part())), sep="\n")
