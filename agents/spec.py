"""All that an agent is told about the feeder, and how that is cut from it."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Collection
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import ConfigDict, Field, ValidationError, ValidationInfo, field_validator

from nosepoint.agents.forecast import Forecast, forecasts
from nosepoint.agents.formulation.metering import Metering
from nosepoint.agents.measurement import MeterBase, bases_among, heads, metered_buses
from nosepoint.agents.ratings import bands, rated_line
from nosepoint.agents.settings import Settings
from nosepoint.broker.messages.base import Id, Message
from nosepoint.broker.messages.blocks import NodalPlace, Place
from nosepoint.broker.messages.conductors import Connections
from nosepoint.broker.messages.reading import ClosedLines, Equipment, Impedance
from nosepoint.grid.errors import InputError, listing
from nosepoint.grid.model import Feeder
from nosepoint.grid.topology import require_connected, topology
from nosepoint.grid.tree import Row, tree

if TYPE_CHECKING:
    from nosepoint.grid.profile import Profile

_Spec = TypeVar("_Spec", bound=Message)


class BusSpec(Message):
    """One bus: its own line and equipment, and its neighbours' ids.

    With several sources, the first is the ``parent`` of the others, though no line joins them.
    On an unbalanced or looped feeder ``connections`` says all, and the agents find their parents.
    """

    model_config = ConfigDict(extra="forbid")

    id: Id
    source: bool = False
    unloaded: bool = Field(default=False, description="A source with no load of its own")
    parent: Id | None = None
    children: tuple[Id, ...] = ()
    peers: tuple[Id, ...] = Field(default=(), description="At the first source, the other sources")
    line: Impedance = Field(default_factory=Impedance)
    equipment: Equipment = Field(default_factory=Equipment)
    base_mva: float = Field(gt=0)
    connections: Connections | None = Field(default=None, exclude_if=lambda given: given is None)
    metered: bool = True
    head: bool | None = Field(default=None, description="Always has a meter; by default, a source")
    base: MeterBase | None = Field(default=None, description="Needed for readings in real units")
    forecast: Forecast = Field(default_factory=Forecast)
    voltage_pu: float = Field(default=1.0, gt=0, le=1e3, description="A source's, in the model")
    line_id: Id | None = Field(default=None, description="To name it, if it seems to be open")
    ties: tuple[Id, ...] = Field(default=(), description="The open lines that end at the bus")

    @field_validator("line", "equipment", mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: object, info: ValidationInfo) -> object:
        """A payload may gain keys, but in a spec an unknown one is a slip."""
        known = _keys(Impedance if info.field_name == "line" else Equipment)
        if isinstance(given, dict) and (unknown := sorted(given.keys() - known)):
            raise InputError(f"{info.field_name}.{unknown[0]:.40}: not one of {listing(known)}")
        return given

    def metering(self, settings: Settings) -> Metering:
        known = self.metered, self.base, self.forecast, self.voltage_pu, self.line_id, self.ties
        return Metering(settings, self.base_mva, *known)

    def place(self) -> Place | NodalPlace:
        """Where the bus stands in the feeder as loaded."""
        if self.connections is not None:
            return NodalPlace(layout=0, connections=self.connections)
        shared = {key: getattr(self, key) for key in _keys(Place) if key != "layout"}
        return Place(layout=0, **shared)


def parse_spec(text: bytes, origin: str) -> BusSpec:
    """A spec from a user's JSON. Every error names ``origin``."""
    spec = validated(BusSpec, text, origin)
    check_spec(spec, origin)
    return spec


def validated(kind: type[_Spec], text: bytes, origin: str) -> _Spec:
    try:
        return kind.model_validate_json(text.removeprefix(b"\xef\xbb\xbf"))
    except ValidationError as error:
        finding = error.errors(include_input=False)[0]
        if isinstance(slip := finding.get("ctx", {}).get("error"), InputError):
            raise InputError(f"{origin}: {slip}") from None
        place = ".".join(map(str, finding["loc"]))
        raise InputError(": ".join(filter(None, (origin, place, finding["msg"])))) from None


def check_spec(spec: BusSpec, origin: str) -> None:
    if spec.line.r < 0:
        raise InputError(f"{origin}: line.r: a resistance cannot be negative")
    named = [spec.id, *filter(None, [spec.parent]), *spec.children, *spec.peers]
    if len(set(named)) < len(named):
        raise InputError(f"{origin}: id, parent, children and peers must all be different buses")
    if spec.connections is not None:
        if flaw := spec.connections.flaw(spec.id):
            raise InputError(f"{origin}: connections: {flaw}")
    elif spec.parent is None and not spec.source:
        raise InputError(f"{origin}: a bus that is not a source needs a parent")


def by_conductor(feeder: Feeder) -> bool:
    """Whether the agents need the nodal formulation: the feeder is unbalanced, or has a loop."""
    return feeder.circuit is not None or bool(topology(feeder).loop)


def specs(
    feeder: Feeder, meters: Collection[str] | None = None, profile: Profile | None = None
) -> dict[str, BusSpec]:
    """Every bus's spec, parents before children. The loads, or a ``profile``, are the forecast."""
    chosen = metered_buses(feeder, meters)
    bases, expected = bases_among(feeder, chosen), forecasts(feeder, profile)
    metering: dict[str, dict[str, Any]] = {
        bus: {"metered": bus in chosen, "base": base, "forecast": expected.get(bus, Forecast())}
        for bus, base in bases.items()
    }
    sources, first = {source.bus for source in (feeder.circuit or feeder).sources}, heads(feeder)
    for bus in sources.symmetric_difference(first):
        metering[bus]["head"] = bus in first
    for line in feeder.lines:
        for bus in {line.from_bus, line.to_bus} if not line.closed and len(line.id) <= 128 else ():
            metering[bus]["ties"] = (*metering[bus].get("ties", ()), line.id)
    for source in feeder.sources:
        metering[source.bus]["voltage_pu"] = source.voltage_pu
    return (_nodal_specs if by_conductor(feeder) else _radial_specs)(feeder, metering)


def _radial_specs(feeder: Feeder, metering: dict[str, dict[str, Any]]) -> dict[str, BusSpec]:
    layout = tree(feeder)
    rows = layout.rows
    children: list[list[str]] = [[] for _ in rows]
    lines = {row.id: Impedance() for row in rows[: layout.sources]}
    for row in rows[layout.sources :]:
        children[row.parent].append(row.id)
        line, *parallel = topology(feeder).joins[row.id][rows[row.parent].id]
        lines[row.id] = rated_line(feeder, [line, *parallel], row.id)
        metering[row.id]["line_id"] = None if parallel or len(line.id) > 128 else line.id
    peers = tuple(row.id for row in rows[1 : layout.sources])
    return {
        row.id: BusSpec(
            id=row.id,
            source=row.parent < 0,
            unloaded=row.parent < 0 and row.load_p == row.load_q == 0,
            parent=rows[max(row.parent, 0)].id if number else None,
            children=tuple(children[number]),
            peers=() if number else peers,
            line=lines[row.id],
            equipment=_equipment(feeder, row),
            base_mva=feeder.base_mva,
            **metering[row.id],
        )
        for number, row in enumerate(rows)
    }


def _nodal_specs(feeder: Feeder, metering: dict[str, dict[str, Any]]) -> dict[str, BusSpec]:
    from nosepoint.agents.connections import connections

    if feeder.circuit is None:
        require_connected(feeder)
    found = connections(feeder)
    found |= {bus.id: Connections(conductors=()) for bus in feeder.buses if bus.id not in found}
    return {
        bus: BusSpec(
            id=bus,
            source=bool(own.held),
            base_mva=feeder.base_mva,
            connections=own,
            **metering[bus],
        )
        for bus, own in found.items()
    }


def wirings(feeder: Feeder) -> dict[str, ClosedLines]:
    """What the switchgear of each bus of an energised feeder reports."""
    joins = topology(feeder).joins
    reports = {}
    for row in tree(feeder).rows:
        lines = {other: rated_line(feeder, own, row.id) for other, own in joins[row.id].items()}
        reports[row.id] = ClosedLines(lines=lines, equipment=_equipment(feeder, row))
    return reports


@functools.cache
def _keys(part: type) -> list[str]:
    return sorted(field.name for field in dataclasses.fields(part))


def _equipment(feeder: Feeder, row: Row) -> Equipment:
    return Equipment(
        g=row.g,
        b=row.b,
        p_impedance=row.p_impedance,
        p_current=row.p_current,
        q_impedance=row.q_impedance,
        q_current=row.q_current,
        v_set=row.v_set if row.parent >= 0 else 0.0,
        min_q=row.min_q if math.isfinite(row.min_q) else None,
        max_q=row.max_q if math.isfinite(row.max_q) else None,
        band=bands(feeder).get(row.id),
    )
