"""Turns what the OpenDSS engine exported into a circuit."""

from __future__ import annotations

import array
import base64
import cmath
import functools
import math
from collections.abc import Iterator
from typing import Any

from nosepoint.grid.errors import InputError
from nosepoint.grid.formats.opendss import controls
from nosepoint.grid.formats.summary import PLACEHOLDERS, Notes
from nosepoint.grid.phases.model import (
    CONSTANT_POWER,
    EARTH,
    IMPEDANCE,
    Bus,
    Circuit,
    Element,
    Generator,
    Law,
    Leg,
    Load,
    Matrix,
    Source,
    Terminal,
    as_shunt,
    delta,
    wye,
)
from nosepoint.grid.ratings import PLACEHOLDER_AMPS

# The exponents of voltage in P and in Q, for each load model that has fixed ones.
_EXPONENTS = {1: (0, 0), 2: (2, 2), 3: (0, 2), 5: (1, 1), 6: (0, 0), 7: (0, 2)}
_FIXED_Q = (6, 7)
_TURNS = {"positive": -1, "negative": 1, "zero": 0}


def _complex(text: str) -> Matrix:
    parts = array.array("d", base64.b64decode(text))
    return tuple(map(complex, parts[::2], parts[1::2]))


@functools.lru_cache(maxsize=256)
def _laws(model: int, given: tuple[float, ...]) -> tuple[Law, Law]:
    if model == 8:
        p, q = (
            tuple(term for term in zip(shares, (2.0, 1.0, 0.0), strict=True) if term[0])
            for shares in (given[:3], given[3:6])
        )
    else:
        p, q = (((1.0, float(n)),) if n else CONSTANT_POWER for n in _EXPONENTS.get(model, given))
    return p, q


class Imported:
    """``pattern`` has each bus's phases at no load, as base voltages at whole multiples of 30°."""

    def __init__(
        self,
        found: dict[str, Any],
        places: dict[str, tuple[float, float]],
        notes: Notes,
        where: str,
    ) -> None:
        self.found, self.notes, self.where = found, notes, where
        self.matrices = [_complex(text) for text in found["matrices"]]
        self.nodes = [("", EARTH)]
        for node in found["references"]:
            bus, _, number = node.lower().rpartition(".")
            self.nodes.append((bus, int(number)))
        self.loaded = self._voltages(found["loaded"])
        self.pattern: dict[str, dict[int, complex]] = {}
        self.buses = {bus.id: bus for bus in self._buses(places)}
        self._parts: dict[object, tuple[Matrix, Matrix]] = {}
        rows = found["elements"]
        self._wired = {k for row in rows.values() if "disabled" not in row for k in row["nodes"]}
        self._wired |= {node for row in found["sources"] for node in row["nodes"]}
        if ties := [name.removeprefix("line.") for name, row in rows.items() if "disabled" in row]:
            notes.add("disabled lines were kept as open switches", *ties)
        if found["disabled"]:
            notes.add("left out disabled elements", *found["disabled"])
        if found["controls"]:
            notes.add("controls stay where OpenDSS left them at this load", *found["controls"])
        self.tripped = [f"{what} by {name}" for name, what in found["protection"].items() if what]
        if self.tripped:
            notes.warn("OpenDSS's solution leaves open", *self.tripped)
        if found["protection"]:
            notes.add("fuses and switches do not act as the load grows", *found["protection"])
        elements = [self._element(name, row) for name, row in rows.items()]
        loads, held = self._loads()
        impedances = [one for one in held if one.p_law == one.q_law == IMPEDANCE]
        sources = [self._source(row) for row in found["sources"]]
        self.circuit = Circuit(
            found["name"],
            (*(bus for bus, _, _ in reversed(sources)), *self.buses.values()),
            (*elements, *(element for _, _, element in sources), *map(as_shunt, impedances)),
            tuple(source for _, source, _ in sources),
            tuple(loads),
            (
                *map(self._generator, found["units"]),
                *(self._held(one) for one in held if one not in impedances),
            ),
            tuple(controls.regulators(found, notes)),
            tuple(controls.capacitor_controls(found, notes)),
        )

    def _voltages(self, packed: str) -> dict[str, dict[int, complex]]:
        found: dict[str, dict[int, complex]] = {}
        for node, volts in zip(self.found["nodes"], _complex(packed), strict=True):
            bus, _, number = node.rpartition(".")
            found.setdefault(bus, {})[int(number)] = volts
        return found

    def _buses(self, places: dict[str, tuple[float, float]]) -> Iterator[Bus]:
        if not self.found["sources"]:
            raise InputError(f"{self.where}: every source is disabled")
        reference, step = math.radians(self.found["sources"][0]["angle"]), math.pi / 6
        for bus, nodes in self._voltages(self.found["idle"]).items():
            base, highest = self.found["base_kv"][bus] * 1e3, max(map(abs, nodes.values()))
            if not math.isfinite(highest):
                raise InputError(f"{self.where}: OpenDSS finds no solution, even without load")
            if highest < 1:  # nothing feeds it
                base = base or 1e3
                live = {k: cmath.rect(base, math.tau / 3 * (1 - k)) for k in nodes if k <= 3}
            else:
                low, high = 0.7 * base, 1.3 * base
                if not (
                    low < highest < high or low < max(map(abs, self.loaded[bus].values())) < high
                ):
                    base = highest
                    self.notes.warn(
                        "no voltage base is set, so 1 pu is the no-load voltage, at bus", bus
                    )
                live = {
                    k: cmath.rect(base, round((cmath.phase(v) - reference) / step) * step)
                    for k, v in nodes.items()
                    if abs(v) > 0.4 * highest
                }
            self.pattern[bus] = live
            phases = tuple(sorted([k for k in nodes if k <= 3 or k in live]))
            neutrals = tuple(sorted(set(nodes) - set(phases))) if len(phases) < len(nodes) else ()
            yield Bus(bus, base / 1e3, phases, neutrals, *places.get(bus, ()))

    def _terminal(self, references: list[int], opened: list[int], home: str = "") -> Terminal:
        """One that is all at earth is given the bus ``home``."""
        numbers = tuple([self.nodes[k][1] for k in references])
        bus = self.nodes[max(references)][0] or home
        return Terminal(bus, numbers, tuple([numbers[k] for k in opened]))

    def _element(self, name: str, row: dict[str, Any]) -> Element:
        kind, nodes = name.partition(".")[0], row["nodes"]
        width, home = len(nodes) // row["terminals"], self.nodes[max(nodes)][0]
        opened = row.get("open") or [[]] * row["terminals"]
        if kind == "capacitor" and not any(row["on"]):  # its control opens it as well
            opened = [[]] * row["terminals"]
        parts = [(nodes[k * width : (k + 1) * width], places) for k, places in enumerate(opened)]
        if kind == "autotrans":  # its series winding runs from one bus to the other
            (winding, places), half = parts[0], width // 2
            parts[:1] = [
                (winding[:half], [k for k in places if k < half]),
                (winding[half:], [k - half for k in places if k >= half]),
            ]
        ends = tuple([self._terminal(*part, home) for part in parts])
        name = name.removeprefix("line.")
        amps = self._rating(name, kind, row, in_series=len({end.bus for end in ends}) > 1)
        whole = self.matrices[row["matrix"]]
        if kind in ("line", "transformer", "autotrans"):
            if (key := (row["matrix"], row.get("bare"))) not in self._parts:
                series = _series(whole, width) if kind == "line" else self.matrices[row["bare"]]
                shunt = tuple(map(complex.__sub__, whole, series))
                self._parts[key] = series, shunt if any(shunt) else ()
            switch, taps = "switch" in row, tuple(row.get("taps", ()))
            return Element(name, kind, ends, *self._parts[key], amps, switch, taps)
        at_phases = [not set(end.conductors).isdisjoint(self.buses[end.bus].phases) for end in ends]
        in_series = len({end.bus for end in ends}) > 1 or sum(at_phases) != 1
        if kind == "reactor":
            series, shunt = (whole, ()) if in_series else ((), whole)
            return Element(name, kind, ends, series, shunt, amps)
        steps = tuple(self.matrices[number] for number in row["steps"])
        bank = Element(name, kind, ends, rating_amps=amps, steps=steps, steps_on=tuple(row["on"]))
        if not in_series:
            return bank
        used = [step for step, on in zip(steps, row["on"], strict=True) if on]
        series = tuple(sum(entries, 0j) for entries in zip(*used, strict=True))
        return Element(name, kind, ends, series, rating_amps=amps)

    def _rating(
        self, name: str, kind: str, row: dict[str, Any], *, in_series: bool
    ) -> float | None:
        """A capacitor's or a shunt's own current is not watched."""
        amps: float | None = row["amps"]
        if kind == "capacitor" or not in_series:
            return None
        if amps is None:
            if "switch" not in row:
                text = "no normamps is given, and OpenDSS's default (400 A for a line) is no rating"
                self.notes.add(f"{text}, so an overload is unknown on", name)
            return None
        if amps >= PLACEHOLDER_AMPS:
            self.notes.add(PLACEHOLDERS, name)
        elif kind in ("transformer", "autotrans"):
            self.notes.add("a transformer is rated at its normhkva, by default 110% of its kVA")
        return amps if 0 < amps < PLACEHOLDER_AMPS else None

    def _source(self, row: dict[str, Any]) -> tuple[Bus, Source, Element]:
        """The ideal voltage gets a bus of its own, behind the source's impedance."""
        name, nodes, y = row["name"], row["nodes"], self.matrices[row["matrix"]]
        count = len(nodes) // 2
        near = self._terminal(nodes[:count], [])
        far = self._terminal(nodes[count:], [], near.bus)
        if far.bus != near.bus or not self.pattern.get(near.bus):
            raise InputError(f"{self.where}: {name} is in series, or feeds nothing: not modelled")
        self.notes.add("each source's impedance lies between its bus and a new one", name)
        fed, phases = self.buses[near.bus], tuple(range(1, count + 1))
        kv = row["kv"] / (2 * math.sin(math.pi / count) if count > 1 else 1)
        turn = _TURNS[row["sequence"]] * 360 / count
        angles = tuple(row["angle"] + math.remainder(turn * k, 360) for k in range(count))
        # The current into the near terminal is y·(V_near − V_far − E).
        ends = (Terminal(name, phases), near, *([far] if any(far.conductors) else []))
        rows = [(sign, k) for sign in (-1, 1, -1)[: len(ends)] for k in range(count)]
        series = tuple(s * t * y[i * 2 * count + j] for s, i in rows for t, j in rows)
        return (
            Bus(name, fed.phase_kv, phases, (), fed.x, fed.y),
            Source(name, round(kv / fed.phase_kv, 14), angles),
            Element(name, "source", ends, series),
        )

    def _legs(
        self, name: str, references: list[int], phases: int, is_delta: bool
    ) -> tuple[str, tuple[Leg, ...]]:
        bus, numbers = self.nodes[max(references)][0], [self.nodes[k][1] for k in references]
        if not is_delta and references[-1] and references[-1] not in self._wired and phases == 3:
            self.notes.warn("a wye whose neutral floats was taken as a delta", name)
            return bus, delta(numbers[:3])
        legs = delta(numbers)[:phases] if is_delta else wye(numbers[:phases], numbers[-1])
        if any(a == b for a, b in legs):
            raise InputError(f"{self.where}: {name} has both ends on one conductor of bus {bus}")
        return bus, legs

    def _loads(self) -> tuple[list[Load], list[Load]]:
        """Those that grow, and those that are generation in all but name."""
        growing: list[Load] = []
        held: list[Load] = []
        found, year = self.found, self.found["year"]
        growth = (1 + found["growth_percent"] / 100) ** (year - 1) if year else 1.0
        if growth != 1:
            self.notes.add(f"loads have grown by a factor of {growth:.4g}, to year {year}")
        for name, nodes, phases, is_delta, kv, kw, kvar, fixed, floor, model, law in found["loads"]:
            bus, legs = self._legs(f"load.{name}", nodes, phases, is_delta)
            leg_kv = kv / math.sqrt(3) if phases in (2, 3) and legs[0][1] == legs[1][1] else kv
            scale = (1.0 if fixed else found["load_multiplier"]) * growth
            volts = self.loaded[bus]
            least = min([abs(volts.get(a, 0) - volts.get(b, 0)) for a, b in legs])
            if found["converged"] and model != 2 and least < floor * leg_kv * 1e3:
                text = "below vminpu OpenDSS made these loads impedances, which hides the nose"
                self.notes.warn(f"{text}; here they keep their model", name)
            p_mw, q_mvar = kw * scale / 1e3, kvar * (1.0 if model in _FIXED_Q else scale) / 1e3
            load = Load(f"load.{name}", bus, legs, leg_kv, p_mw, q_mvar, *_laws(model, tuple(law)))
            supplies = (kw or kvar) < 0
            (held if fixed and supplies else growing).append(load)
            if fixed and supplies:
                self.notes.add("negative loads that are fixed or exempt are held", name)
            elif fixed:
                self.notes.add("fixed and exempt loads grow with the rest, unlike in OpenDSS", name)
            elif supplies:
                self.notes.warn("negative loads grow with the rest, unless status=fixed", name)
        return growing, held

    def _held(self, load: Load) -> Generator:
        """A negative load as a generator, with its output at the voltage that OpenDSS found."""
        p, q = 1.0, 1.0
        if not load.p_law == load.q_law == CONSTANT_POWER:
            self.notes.warn("these hold their output, which would vary with voltage", load.id)
            if self.found["converged"]:
                volts, rated = self.loaded[load.bus], load.leg_kv * 1e3
                across = [abs(volts.get(a, 0) - volts.get(b, 0)) / rated for a, b in load.legs]
                p, q = (
                    sum(share * u**n for share, n in law for u in across if u) / len(across)
                    for law in (load.p_law, load.q_law)
                )
        return Generator(load.id, load.bus, load.legs, -p * load.p_mw, -q * load.q_mvar)

    def _generator(self, row: dict[str, Any]) -> Generator:
        name = row["name"]
        if not self.found["converged"] and not row["regulates"]:
            raise InputError(
                f"{self.where}: OpenDSS finds no solution, so the output of {name} is unknown"
            )
        if not self.found["converged"]:
            self.notes.warn("OpenDSS finds no solution, so these hold a doubtful output", name)
        self.notes.add("these hold the output of OpenDSS's solution", name)
        bus, legs = self._legs(name, row["nodes"], row["phases"], row["delta"])
        return Generator(name, bus, legs, row["kw"] / 1e3, row["kvar"] / 1e3)


def _series(y: Matrix, width: int) -> Matrix:
    """The part of a line's π section that its two ends share."""
    series: list[complex] = []
    for k in range(2 * width):
        row = y[2 * width * k : 2 * width * (k + 1)]
        across = row[width:] if k < width else row[:width]
        own = tuple(map(complex.__neg__, across))
        series += own + across if k < width else across + own
    return tuple(series)
