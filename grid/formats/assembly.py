"""Gathers the equipment of another tool's grid, and makes a feeder of it."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from nosepoint.grid.errors import InputError
from nosepoint.grid.formats.elements import NetElement
from nosepoint.grid.formats.summary import Notes, without_dead_buses
from nosepoint.grid.model import Bus, Feeder, Generator, Line, Load, Shunt, Source


@dataclass
class Assembly:
    base_mva: float
    notes: Notes = field(default_factory=Notes)
    buses: dict[str, Bus] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)
    places: dict[str, tuple[float, float]] = field(default_factory=dict)
    lengths_km: dict[str, float] = field(default_factory=dict)
    lines: list[Line] = field(default_factory=list)
    sources: list[Source] = field(default_factory=list)
    loads: list[Load] = field(default_factory=list)
    generators: list[Generator] = field(default_factory=list)
    shunts: list[Shunt] = field(default_factory=list)

    def add_bus(self, row: NetElement, bus: Bus) -> None:
        if self.buses.setdefault(bus.id, bus) is not bus:
            raise row.fault(f"bus {bus.id:.40} is listed more than once")

    def add_star(self, row: NetElement, name: str, base_kv: float | None) -> None:
        self.add_bus(row, Bus(name, base_kv))
        self.notes.add(
            "three-winding transformers became three lines and a bus of their name", name
        )

    def bus(self, row: NetElement, column: str) -> str:
        if (bus := row.reference(column)) not in self.buses:
            missing = row.get(column) is None
            raise row.fault(f"{column} is missing" if missing else f"there is no bus {bus:.40}")
        return bus

    def kv(self, bus: str) -> float:
        return self.buses[bus].base_kv or math.nan

    def base_ohm(self, bus: str) -> float:
        return self.kv(bus) ** 2 / self.base_mva

    def add_line(
        self,
        name: str,
        ends: tuple[str, str],
        series: complex,
        shunt: complex = 0j,
        *,
        closed: tuple[bool, bool],
        taps: tuple[float, float] = (1.0, 1.0),
        shift_degrees: float = 0.0,
        rating_mva: float | None = None,
    ) -> None:
        """A π section between two ideal transformers, each of ratio ``tap : 1`` from its bus."""
        series, shunt = series * taps[1] ** 2, shunt / taps[1] ** 2
        values = series.real, series.imag, shunt.imag, shunt.real, taps[0] / taps[1]
        self.lines.append(Line(name, *ends, *values, shift_degrees, *closed, rating_mva or None))

    def feeder(self, name: str) -> Feeder:
        feeder = Feeder(
            name,
            self.base_mva,
            tuple(self.buses.values()),
            tuple(self.lines),
            tuple(self.sources),
            tuple(self.loads),
            tuple(self.generators),
            tuple(self.shunts),
            notes=self.notes.lines(),
            bus_names=self.names,
            places=self.places,
            lengths_km=self.lengths_km,
        )
        return without_dead_buses(feeder)


def from_magnitude(magnitude: float, real: float) -> complex:
    """The number of this size and real part. Its imaginary part takes the size's sign."""
    return complex(real, math.copysign(math.sqrt(max(magnitude**2 - real**2, 0)), magnitude))


@contextlib.contextmanager
def in_range(where: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ArithmeticError, ValueError) as error:
        raise InputError(f"{where}: a value is out of range ({error})") from None
