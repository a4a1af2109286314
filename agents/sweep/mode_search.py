"""The root's search among regulators' modes, each combination of which may hold a minimum.

With every regulator pinned the problem is smooth. Its fit counts if it *holds*: if each regulator
would choose the mode that it is pinned in. Where two fits each ask for the other's mode, the
minimum lies on the limit between them, and costs at least as much as either.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

from nosepoint.broker.messages.fit import Form, RegulatorMode

# A fit that costs less than this more than the best is within two deviations of it.
RIVAL = 4.0
_NEAREST = 27  # combinations around the best: all of them, for three regulators
_MOST_FITS, _MOST_PASSES = 80, 20
_TOGETHER = (2.0, 1.0, 3.0)  # load drives all regulators to their upper limits, so those come first

Pins = tuple[RegulatorMode, ...]
Modes = tuple[float, ...]


class ModeSearch:
    """``centre`` is the fit that others start from: the best, or the last while none counts."""

    def __init__(self, regulators: Pins) -> None:
        self.centre: Form | None = None
        self._regulators, self._asked = regulators, 0
        self._fits: dict[Modes, Form] = {}
        self._tried: set[Modes] = set()

    def note(self, fit: Form) -> None:
        """A fit has converged."""
        if [one.bus for one in fit.regulators] != [one.bus for one in self._regulators]:
            return
        self._fits[_modes(fit.regulators)] = fit
        before, best = self.centre, self._best()
        if best is None or best is fit or before is None:
            self.centre = fit
        if best is fit and before and fit.cost < before.cost - RIVAL:
            self._tried.clear()  # they were given up by the slopes at a poor fit

    def is_hopeless(self, expected: float | None, moved: float, passes: int) -> bool:
        """The linearised problem's ``expected`` cost is the surer, the less the point has moved."""
        best = self._best()
        if best is None or expected is None or passes > _MOST_PASSES:
            return passes > _MOST_PASSES
        return expected > best.cost + RIVAL + (100 + 5 * best.cost) * min(moved, 1.0)

    def next_pins(self) -> Pins | None:
        fresh = (m for m in self._candidates() if m not in self._tried and m not in self._fits)
        if self._asked >= _MOST_FITS or (modes := next(fresh, None)) is None:
            return None
        self._asked += 1
        self._tried.add(modes)
        return self._pins(modes)

    def outcome(self) -> Pins | None:
        """The modes of the fit that is to stand, unless none has converged."""
        best = self._best() or min(self._fits.values(), key=lambda fit: fit.cost, default=None)
        return self._pins(_modes(best.regulators)) if best else None

    def doubts(self, final: Form) -> list[str]:
        """The regulators whose mode the readings leave open, given the fit that is to stand."""
        modes, buses = {one.bus: one.mode for one in final.regulators}, set[str]()
        for fit in (final, *self._minima()):
            if fit.cost < final.cost + RIVAL:
                buses |= {
                    r.bus for r in fit.regulators if not r.holds or r.mode != modes.get(r.bus)
                }
            if fit.cost < final.cost - RIVAL:
                buses |= modes.keys()
        return sorted(buses)

    def _minima(self) -> Iterator[Form]:
        """For one that lies on a limit, the dearer of the fits on either side."""
        for modes, fit in self._fits.items():
            other = self._fits.get(_wanted(fit))
            near = sum(not one.holds for one in fit.regulators) <= 1
            if near and other and _wanted(other) == modes and other.cost <= fit.cost:
                yield fit

    def _best(self) -> Form | None:
        def rank(fit: Form) -> float:
            return fit.cost + RIVAL * (not all(one.holds for one in fit.regulators))

        return min(self._minima(), key=rank, default=None)

    def _candidates(self) -> Iterator[Modes]:
        """What promising fits ask for, then all in one mode, then the centre's neighbours."""
        best = self._best()
        ceiling = best.cost + RIVAL if best else math.inf
        yield from (_wanted(one) for one in reversed(self._fits.values()) if one.cost < ceiling)
        around = fit.regulators if (fit := best or self.centre) else self._regulators
        for mode in _TOGETHER:
            yield tuple(mode if mode in one.others else one.mode for one in around)
        yield _modes(around)
        if self.centre:
            yield from itertools.islice(_neighbours(around), _NEAREST - 1)

    def _pins(self, modes: Modes) -> Pins:
        pairs = zip(self._regulators, modes, strict=True)
        return tuple(RegulatorMode(bus=one.bus, mode=mode) for one, mode in pairs)


def _modes(regulators: Pins) -> Modes:
    return tuple(one.mode for one in regulators)


def _wanted(fit: Form) -> Modes:
    return tuple(
        one.mode if one.holds or not one.others else one.others[0] for one in fit.regulators
    )


def _neighbours(around: Pins) -> Iterator[Modes]:
    """With one regulator in another mode, then with two, and so on."""
    for count in range(1, len(around) + 1):
        for changed in itertools.combinations(around, count):
            yield from itertools.product(
                *(one.others if one in changed else (one.mode,) for one in around)
            )
