"""The faults in force: those of the network and the agents, and those of the meters."""

from __future__ import annotations

from typing import Any, NamedTuple

from nosepoint.broker.codec import encode
from nosepoint.broker.messages.control import Fault, FaultKind, Faults
from nosepoint.broker.topics import CHANNELS
from nosepoint.grid.errors import InputError, listing
from nosepoint.grid.model import Feeder
from nosepoint.grid.zones import Zones
from nosepoint.simulator.meters import MeterFaults


class _Form(NamedTuple):
    """What a kind of fault takes: buses or none, and a value in a range or none."""

    buses: bool = False
    value: tuple[float, float] | None = None
    meaning: str = ""


_FORMS: dict[FaultKind, _Form] = {
    "loss": _Form(False, (0, 1), "the share of messages lost"),
    "duplicate": _Form(False, (0, 1), "the share of messages that arrive twice"),
    "delay": _Form(False, (0, 60), "seconds"),
    "reorder": _Form(False, (0, 60), "seconds"),
    "noise": _Form(False, (0, 1), "the relative standard deviation"),
    "skew": _Form(True, (0.1, 10), "the clock's rate"),
    "bias": _Form(True, (-1, 10), "the relative error"),
    "cut": _Form(True),
    "partition": _Form(True),
    "crash": _Form(True),
    "revive": _Form(True),
    "freeze": _Form(True),
    "gap": _Form(True),
    "plant-restart": _Form(),
    "clear": _Form(),
}


class ActiveFaults:
    """``network`` is the message to publish. Its ``sequence`` rises with every change."""

    def __init__(self, feeder: Feeder, run: str, zones: Zones | None = None) -> None:
        self._feeder, self._zones = feeder, zones
        self.network = Faults(run=run)
        self.meters = MeterFaults()

    def enter(self, fault: Fault) -> str:
        """Start or end a fault and describe it, or raise ``InputError`` and change nothing."""
        given = fault
        if fault.zones:
            if self._zones is None:
                raise InputError("this site has no zones: name buses, or start it with zones")
            if fault.kind == "cut":
                raise InputError("cut takes the two buses at the ends of a line, not zones")
            buses = (*fault.buses, *self._zones.buses_of(fault.zones))
            fault = fault.model_copy(update={"buses": buses})
        _require_form(fault)
        self._feeder.require_buses(fault.buses)
        if fault.kind == "clear":
            self.clear()
        elif fault.kind in ("noise", "bias", "freeze", "gap"):
            self.meters.enter(fault)
        elif fault.kind != "plant-restart":
            self._amend(_changes(self.network, self._for_agents(fault)))
            if self._zones and given.buses and fault.kind != "cut":
                return f"{_describe(given)}, for each one's whole zone"
        return _describe(given)

    def clear(self) -> None:
        """End every fault. The crash counts stay, since hosts act when one rises."""
        calm = dict(Faults(run=self.network.run, sequence=self.network.sequence))
        self._amend(calm | {"crashes": self.network.crashes})
        self.meters = MeterFaults()

    def rename(self, run: str) -> None:
        self.network = self.network.model_copy(update={"run": run})

    def _for_agents(self, fault: Fault) -> Fault:
        """What strikes a bus's agent strikes its zone. Hosts know a zone by its head."""
        if self._zones is None or not fault.buses:
            return fault
        buses = tuple(dict.fromkeys(self._zones.owner[bus] for bus in fault.buses))
        if fault.kind == "cut":
            if len(buses) == 1:
                raise InputError("those buses are in one zone, so no message passes between them")
            return fault
        if fault.kind == "partition":  # messages go by the buses at a zone's boundary
            buses = tuple(bus for head in buses for bus in self._zones.members[head])
        return fault.model_copy(update={"buses": buses})

    def _amend(self, changes: dict[str, Any]) -> None:
        amended = self.network.model_copy(update=changes)
        if amended == self.network:
            return
        # Half the limit leaves room for the run id and the counts to grow.
        size = len(encode("faults", amended))
        if size > max(CHANNELS["faults"].max_bytes // 2, len(encode("faults", self.network))):
            raise InputError("too many faults are in force to fit one message; clear some first")
        self.network = amended.model_copy(update={"sequence": amended.sequence + 1})


def _require_form(fault: Fault) -> None:
    kind, form = fault.kind, _FORMS[fault.kind]
    if fault.clear and kind in ("revive", "plant-restart"):
        raise InputError(f"{kind} does not last, so it cannot be cleared")
    if fault.buses and not form.buses:
        raise InputError(f"{kind} takes no buses: it applies to the whole site")
    if form.buses and not (fault.buses or fault.clear or kind == "revive"):
        raise InputError(f"{kind} needs buses")
    if kind == "cut" and fault.buses and not len(fault.buses) == len(set(fault.buses)) == 2:
        raise InputError("cut needs two different buses: the sender, then the recipient")
    if fault.quantity and (kind != "bias" or fault.clear):
        raise InputError("a quantity is given only when a bias starts")
    if form.value is None or fault.clear:
        if fault.value is not None:
            raise InputError(f"{'clearing ' if fault.clear else ''}{kind} takes no value")
        return
    low, high = form.value
    if fault.value is None or not low <= fault.value <= high:
        given = "" if fault.value is None else f", not {fault.value:g}"
        raise InputError(f"{kind} needs a value from {low:g} to {high:g} ({form.meaning}){given}")


def _changes(now: Faults, fault: Fault) -> dict[str, Any]:
    buses = frozenset(fault.buses)

    def spared(bus: str) -> bool:
        return bool(buses) and bus not in buses

    match fault.kind, fault.clear:
        case "cut", False:
            return {"cuts": now.cuts | {fault.buses}}
        case "cut", True:
            return {"cuts": now.cuts - {fault.buses} if buses else frozenset()}
        case "partition", False:
            return {"partition": buses}
        case "partition", True:
            return {"partition": frozenset(filter(spared, now.partition))}
        case "crash", False:
            counts = {bus: now.crashes.get(bus, 0) + 1 for bus in fault.buses}
            return {"dead": now.dead | buses, "crashes": now.crashes | counts}
        case (("crash" | "revive"), _):
            return {"dead": frozenset(filter(spared, now.dead))}
        case "skew", False:
            return {"skew": now.skew | dict.fromkeys(fault.buses, fault.value)}
        case "skew", True:
            return {"skew": {bus: rate for bus, rate in now.skew.items() if spared(bus)}}
    return {fault.kind: fault.value or 0.0}


def _describe(fault: Fault) -> str:
    places = (("bus", fault.buses), ("zone", fault.zones or ()))
    where = " and".join(f" at {noun} {listing(names)}" for noun, names in places if names)
    if fault.kind == "cut" and fault.buses:
        where = " from bus {} to bus {}".format(*fault.buses)
    if fault.kind == "clear":
        return "every fault ends"
    if fault.kind == "plant-restart":
        return "the plant starts a new run, from step 0"
    if fault.kind == "revive":
        return f"every dead agent{where} starts again"
    size = "" if fault.value is None else f" of {fault.value:g}"
    quantity = f" on {fault.quantity}" if fault.quantity else ""
    return f"{fault.kind}{size}{quantity}{where} {'ends' if fault.clear else 'starts'}"
