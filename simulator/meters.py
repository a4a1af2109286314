"""What the meters make of the truth: noise, bias, frozen values and gaps."""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace

from nosepoint.broker.messages.conductors import Phasor, Phasors
from nosepoint.broker.messages.control import Fault
from nosepoint.broker.messages.plant import MeterFault
from nosepoint.broker.messages.reading import MeterValues, Reading

_MEASURED = ("v", "p", "q", "l")
_FROZEN = (*_MEASURED, "generation_p", "generation_q", "regulated_q", "phasors")
_UNMETERED = dict.fromkeys(_FROZEN, 0.0) | {"phasors": None, "meter": MeterValues()}
# A meter saturates at the ends of what a reading can hold.
_RANGE = {"v": (0.0, 1e3), "p": (-1e15, 1e15), "q": (-1e15, 1e15), "l": (0.0, 1e15)}


@dataclass(slots=True)
class MeterFaults:
    """``bias`` holds, by bus, the relative error of each biased quantity."""

    sigma: float = 0.0
    bias: dict[str, dict[str, float]] = field(default_factory=dict)
    frozen: set[str] = field(default_factory=set)
    silent: set[str] = field(default_factory=set)

    def enter(self, fault: Fault) -> None:
        if fault.kind == "noise":
            self.sigma = fault.value or 0.0
        elif fault.kind == "bias":
            self._enter_bias(fault)
        else:
            struck = self.frozen if fault.kind == "freeze" else self.silent
            if fault.clear:
                struck.difference_update(fault.buses or tuple(struck))
            else:
                struck.update(fault.buses)

    def by_bus(self) -> dict[str, MeterFault]:
        """The fault that shows at each bad meter: a gap hides a freeze, which hides a bias."""
        shown: dict[str, MeterFault] = dict.fromkeys(self.bias, "bias")
        shown.update(dict.fromkeys(sorted(self.frozen), "freeze"))
        shown.update(dict.fromkeys(sorted(self.silent), "gap"))
        return shown

    def _enter_bias(self, fault: Fault) -> None:
        quantities = (fault.quantity,) if fault.quantity else _MEASURED
        for bus in fault.buses or tuple(self.bias):
            errors = self.bias.pop(bus, {}) | dict.fromkeys(quantities, fault.value or 0.0)
            if any(errors.values()):
                self.bias[bus] = errors


class Meters:
    """Call ``read`` once a step: each call draws new noise. ``buses`` have one (``None``: all).

    A bus with none is silent, until its switchgear or its protection has something to report.
    """

    def __init__(self, seed: int, buses: Collection[str] | None = None) -> None:
        self._buses = None if buses is None else frozenset(buses)
        self._reporting: set[str] = set()
        self._dice = random.Random(f"meters {seed}")
        self._last: dict[str, Reading] = {}
        self._skipped: Callable[[], Mapping[str, Reading]] | None = None

    def are_exact(self, faults: MeterFaults) -> bool:
        """Whether every bus sends the truth. Then ``skip`` may stand for ``read``."""
        return self._buses is None and faults == MeterFaults()

    def skip(self, truth: Callable[[], Mapping[str, Reading]]) -> None:
        """Keep a step's exact readings, unread, in case a meter should freeze at the next."""
        self._skipped = truth

    def read(self, truth: Mapping[str, Reading], faults: MeterFaults) -> dict[str, Reading]:
        """The readings that are sent. An exact one is the very object that was passed in."""
        if self._skipped:
            self._last |= {bus: r for bus, r in self._skipped().items() if r.state == "live"}
        sent, self._skipped = {}, None
        for bus, reading in truth.items():
            if self._buses is not None and bus not in self._buses:
                if reading.layout or reading.support_mvar or reading.shed_fraction:
                    self._reporting.add(bus)
                if bus in self._reporting:
                    sent[bus] = reading.model_copy(update=_UNMETERED)
                continue
            if reading.state == "live":
                reading = self._last[bus] = self._measure(bus, reading, faults)
            if bus not in faults.silent:
                sent[bus] = reading
        return sent

    def _measure(self, bus: str, exact: Reading, faults: MeterFaults) -> Reading:
        values: dict[str, object]
        if bus in faults.frozen and bus in self._last:
            values = {name: getattr(self._last[bus], name) for name in _FROZEN}
        elif faults.sigma or bus in faults.bias:
            values = {
                "phasors": self._disturbed(exact.phasors, faults.bias.get(bus, {}), faults.sigma)
            }
            for name, (low, high) in _RANGE.items():
                gain = 1 + faults.bias.get(bus, {}).get(name, 0.0)
                noise = self._dice.gauss(1.0, faults.sigma)
                values[name] = min(max(getattr(exact, name) * gain * noise, low), high)
        else:
            return exact
        return exact.model_copy(update={**values, "sigma": faults.sigma})

    def _disturbed(
        self, exact: Phasors | None, bias: Mapping[str, float], sigma: float
    ) -> Phasors | None:
        """An error in ``v`` is one in the voltages' magnitudes, and any other in the currents'."""
        if exact is None:
            return None

        def scaled(values: tuple[Phasor, ...], gain: float, spread: float) -> tuple[Phasor, ...]:
            gains = (gain * self._dice.gauss(1.0, spread) for _ in values)
            return tuple((x * by, y * by) for (x, y), by in zip(values, gains, strict=True))

        current = (
            math.sqrt(1 + bias["l"]) if bias.get("l") else 1 + (bias.get("p") or bias.get("q", 0))
        )
        return replace(
            exact,
            voltages=scaled(exact.voltages, math.sqrt(1 + bias.get("v", 0.0)), sigma / 2),
            load_currents=scaled(exact.load_currents, current, sigma),
            branch_currents=scaled(exact.branch_currents, current, sigma),
        )
