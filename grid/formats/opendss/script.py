"""Reduces an OpenDSS script to the statements that define its circuit.

A script can run shell commands, load libraries and write files, so the engine never sees it. It is
given only statements from the lists here, rebuilt from their parts.
"""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from nosepoint.grid.errors import InputError
from nosepoint.grid.formats import files
from nosepoint.grid.formats.summary import Notes
from nosepoint.grid.text import printable

MAX_FILES = 5_000
MAX_NESTING = 20

_TOKEN = re.compile(
    r"""[\s,]*+(?:(?P<comment>!.*+|//.*+|$)|(?P<equals>=)"""
    r"""|(?P<quoted>"[^"]*+"?|'[^']*+'?|\([^)]*+\)?|\[[^\]]*+\]?|\{[^}]*+\}?)"""
    r"""|(?P<bare>(?:[^\s,=!/]|/(?!/))++))"""
)
# The usual line: a command, its subject, and then only named values.
_VALUE = r"""[^\s,=!/"'(\[{@][^\s,=!/]*+|\[[^\]]*+\]|\([^)]*+\)"""
_PLAIN = re.compile(rf" *+(?i:new) ++(\w++\.[\w.-]++)((?: ++[\w%]++=(?:{_VALUE}))*+) *+(?:!.*+)?")
_PAIR = re.compile(rf" ++([\w%]++)=({_VALUE})")
_CLOSER = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_words = str.split
_RUN = _words(
    "new edit more select solve enable disable compile set open close redirect clear "
    "calcvoltagebases setkvbase batchedit var makebuslist buildy init clearall solveall newactor"
)
_OUTPUT = _words(
    "save show plot dump export help ? get panel about summary totals visualize buscoords "
    "latlongcoords setbusxy giscoords interpolate addbusmarker clearbusmarkers sample reset uuids "
    "fileedit formedit voltages currents powers losses closedi di_plot rotate relcalc wait quit "
    "updatestorage finishtimestep cleanup clone seqvoltages seqcurrents seqpowers phaselosses "
    "cktlosses puvoltages varvalues varnames classes userclasses zsc zsc10 zsc012 ysc vdiff "
    "nodediff nodelist top comparecases yearlycurves exportoverloads exportvviolations totalpowers "
    "allpceatbus allpdeatbus"
)
_OPTIONS = _words(
    "tolerance maxiterations loadmult voltagebases algorithm controlmode genmult "
    "basefrequency frequency maxcontroliter defaultbasefrequency earthmodel allocationfactors "
    "cfactors cktmodel longlinecorrection neglectloady miniterations year %growth "
    "pricesignal normvminpu normvmaxpu"
)
MODELLED = _words(
    "circuit vsource line linecode linegeometry linespacing wiredata cndata tsdata transformer "
    "autotrans xfmrcode capacitor reactor load generator pvsystem storage xycurve regcontrol "
    "capcontrol swtcontrol invcontrol expcontrol fuse recloser relay tcc_curve"
)
_UNUSED = _words("loadshape tshape priceshape growthshape spectrum monitor energymeter sensor")
# These can change a snapshot, so they cannot be skipped.
_REFUSED = _words(
    "isource fault storagecontroller gendispatcher upfc upfccontrol espvlcontrol indmach012 vccs "
    "vsconverter gicline gicsource gictransformer dynamicexp windgen generic5 fmonitor"
)
_SHAPE_FILE = re.compile(r"load[ _-]?shapes?[ _-]?\d*", re.IGNORECASE)
_SHAPED_MODE = re.compile(r"d$|da|du|y|p|t|l|m[123]")


class Statement(NamedTuple):
    """``arguments`` pairs a name, empty if positional, with a value in its own quotes."""

    place: str
    verb: str
    subject: str
    arguments: list[tuple[str, str]]


def bare(value: str) -> str:
    return value[1:-1] if value[:1] in _CLOSER else value


def _arguments(line: str, variables: dict[str, str]) -> list[tuple[str, str]]:
    pairs: list[tuple[str, str]] = []
    name = None
    for comment, equals, quoted, text in _TOKEN.findall(line):
        if equals:
            name = bare(pairs.pop()[1]).lower() if pairs and not pairs[-1][0] else name
            continue
        if comment or not (text := text or quoted):
            break
        if quoted and (len(text) < 2 or text[-1] != _CLOSER[text[0]]):
            text += _CLOSER[text[0]]
        pairs.append((name or "", text))
        name = None
    if not variables:
        return pairs
    return [(name, variables.get(value.lower(), value)) for name, value in pairs]


def _completed(word: str, choices: list[str]) -> str | None:
    """OpenDSS accepts the start of any keyword."""
    if word in choices:
        return word
    return next((choice for choice in choices if len(word) > 2 and choice.startswith(word)), None)


class Script:
    def __init__(self, encoding: str | None, notes: Notes) -> None:
        self.encoding, self.notes = encoding, notes
        self.variables: dict[str, str] = {}
        self.subject = ""
        self.places: dict[str, tuple[float, float]] = {}
        self.files = self.size = 0

    def statements(self, text: str, path: Path, depth: int = 0) -> Iterator[Statement]:
        in_comment, folder = False, path.parent
        for number, line in enumerate(text.split("\n"), 1):
            if in_comment or line.lstrip().startswith("/*"):
                in_comment = "*/" not in line
                continue
            place = f"{path}, line {number}"
            if not (line := line.replace("\t", " ")).isprintable():
                line = printable(line)
            if plain := _PLAIN.fullmatch(line):
                pairs = [(name.lower(), value) for name, value in _PAIR.findall(plain[2])]
                yield from self.about_element("new", [("", plain[1]), *pairs], place)
                continue
            if not (arguments := _arguments(re.sub(r"^\s*~", "~ ", line), self.variables)):
                continue
            verb, arguments = self.command(arguments, place)
            if verb in ("redirect", "compile"):
                name = bare(arguments[0][1]) if arguments else ""
                try:
                    target = self.locate(folder, name, place)
                except InputError:
                    if not _SHAPE_FILE.fullmatch(PureWindowsPath(name).stem):
                        raise
                    self.notes.warn("skipped a missing file, named as load shapes alone", name)
                    continue
                folder = target.parent if verb == "compile" else folder
                yield from self.statements(self.included(target, depth, place), target, depth + 1)
            elif verb in ("buscoords", "latlongcoords") and arguments:
                self.read_places(folder, bare(arguments[0][1]), verb == "latlongcoords", place)
            elif verb in _OUTPUT:
                self.notes.add("skipped commands that only report", verb)
            else:
                yield from self.translate(verb, arguments, place)

    def locate(self, folder: Path, name: str, place: str) -> Path:
        """A path on its author's own drive may mean the file of that name beside the script."""
        try:
            return _locate(folder, name, place)
        except InputError:
            if (foreign := PureWindowsPath(name)).drive:
                with contextlib.suppress(InputError):
                    found = _locate(folder, foreign.name, place)
                    self.notes.warn("took the file beside the script in place of", name)
                    return found
            raise

    def included(self, path: Path, depth: int, place: str) -> str:
        data = files.read_bytes(path)
        self.files, self.size = self.files + 1, self.size + len(data)
        if depth >= MAX_NESTING or self.files > MAX_FILES or self.size > files.MAX_FILE_BYTES:
            raise InputError(
                f"{place}: past the limit of {MAX_NESTING} nested files, {MAX_FILES:,} in all, "
                f"or {files.MAX_FILE_BYTES >> 20} MB; does a file include itself?"
            )
        return files.decode(data, str(path), self.encoding, stray_nul=True)[0]

    def read_places(self, folder: Path, name: str, latitude_first: bool, place: str) -> None:
        """A drawing is no reason to refuse a circuit."""
        try:
            text = self.included(self.locate(folder, name, place), 0, place)
        except InputError:
            self.notes.add("found no bus coordinates in", name)
            return
        for line in text.lower().replace(",", " ").replace('"', " ").split("\n"):
            try:
                bus, first, second = line.split()[:3]
                x, y = float(first), float(second)
            except ValueError:
                continue
            if abs(x) + abs(y) < 1e15:
                self.places[bus] = (y, x) if latitude_first else (x, y)

    def command(
        self, arguments: list[tuple[str, str]], place: str
    ) -> tuple[str, list[tuple[str, str]]]:
        name, first = arguments[0]
        if name:  # Line.L1.length=2, or length=2 for the last element
            subject, _, attribute = name.rpartition(".")
            subject = subject if "." in subject or not subject else f"{self.kind}.{subject}"
            return "edit", [
                ("", f'"{subject or self.subject}"'),
                (attribute, first),
                *arguments[1:],
            ]
        word = bare(first).lower()
        verb = "more" if word in ("~", "m") else _completed(word, [*_RUN, *_OUTPUT])
        if verb is None:
            raise InputError(f"{place}: nosepoint does not run the command {word!r:.40}")
        return verb, arguments[1:]

    @property
    def kind(self) -> str:
        return self.subject.partition(".")[0]

    def translate(
        self, verb: str, arguments: list[tuple[str, str]], place: str
    ) -> Iterator[Statement]:
        verb = {"solveall": "solve", "clearall": "clear", "newactor": "clear"}.get(verb, verb)
        if verb == "var":
            self.variables |= {name: value for name, value in arguments if name.startswith("@")}
        elif verb in ("set", "solve"):
            if options := list(self.options(arguments)):
                yield Statement(place, "set", "", options)
            if verb == "solve":
                yield Statement(place, verb, "", [])
        elif verb == "setkvbase":
            keys = ("", "bus", "kvll", "kvln")
            yield Statement(place, verb, "", [pair for pair in arguments if pair[0] in keys])
        elif verb in ("clear", "calcvoltagebases", "makebuslist", "buildy", "init"):
            yield Statement(place, verb, "", [])
        else:
            yield from self.about_element(verb, arguments, place)

    def options(self, arguments: list[tuple[str, str]]) -> Iterator[tuple[str, str]]:
        for name, value in arguments:
            if name == "mode":
                if _SHAPED_MODE.match(bare(value).lower()):
                    self.notes.warn(
                        "no load shape's multiplier is applied, so the margin is from each load's "
                        "own kW (give another load with --load or --profile); one snapshot was "
                        "read, not the solution mode",
                        bare(value),
                    )
                elif not bare(value).lower().startswith("s"):
                    self.notes.warn("one snapshot was read, not the solution mode", bare(value))
            elif _completed(name, ["loadmodel"]):
                if bare(value).lower().startswith("a"):
                    self.notes.warn(
                        "LoadModel=Admittance makes every load an impedance, which hides the nose; "
                        "here they keep their model"
                    )
            elif option := _completed(name, _OPTIONS):
                yield option, value
            elif option := _completed(name, ["%normal", "seasonrating"]):
                self.notes.warn("lines keep their own normamps, though OpenDSS applies", option)
            else:
                self.notes.add("skipped options", name or value)

    def about_element(
        self, verb: str, arguments: list[tuple[str, str]], place: str
    ) -> Iterator[Statement]:
        if verb != "more":
            subject = bare(arguments[0][1]).lower() if arguments else ""
            self.subject = subject if "." in subject else f"{self.kind}.{subject}"
            arguments = arguments[1:]
        subject = self.subject
        if self.kind in _UNUSED:
            self.notes.add("skipped classes that a snapshot does not use", self.kind)
            if any(n == "useactual" and bare(v)[:1].lower() in "yt" for n, v in arguments):
                self.notes.warn("loads keep their own kW, not the peak of load shapes", subject)
            return
        if self.kind in _REFUSED:
            raise InputError(f"{place}: {subject!r:.60} is not modelled; remove it from the script")
        if self.kind not in MODELLED or '"' in subject or "@" in subject:
            raise InputError(
                f"{place}: {subject.strip('.') or 'this'!r:.60} is not modelled, or is misspelt"
            )
        if self.kind == "circuit":
            self.subject = "vsource.source"
        if verb in ("open", "close"):
            arguments = [("", value) for _, value in arguments[:2]]
        elif verb in ("enable", "disable"):
            arguments = []
        if verb != "select":
            yield Statement(place, "edit" if verb == "more" else verb, subject, arguments)


def _locate(folder: Path, name: str, place: str) -> Path:
    """Scripts come from Windows, with backslashes and any letter case."""
    parts = Path(name.replace("\\", "/"))
    path = folder
    for part in parts.parts:
        if not os.path.exists(path / part) and os.path.exists(path) and path.is_dir():
            spellings = (part.lower(), part.lower() + ".dss")
            part = next((x.name for x in path.iterdir() if x.name.lower() in spellings), part)
        path /= part
    if not (os.path.exists(path) and path.is_file()):
        raise InputError(f"{place}: there is no file {name!r:.100}")
    return path
