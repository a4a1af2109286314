"""The root's search among regulators' modes, each of which may hold a minimum of its own."""

from __future__ import annotations

from nosepoint.broker.messages.fit import Form, RegulatorMode

# A fit that costs less than this more than the best is within two deviations of it.
RIVAL = 4.0
_MOST_ROUNDS, _FEWEST_PASSES, _MOST_PASSES = 3, 4, 14

Pins = tuple[RegulatorMode, ...]


class ModeSearch:
    """Pins each regulator in its other modes in turn, and starts over from any better fit."""

    def __init__(self, first: Form) -> None:
        self.best, self._fits = first, [first]
        self._untried: list[Pins] = []
        self._around: Form | None = None
        self._rounds = self._idle = 0

    def note(self, fit: Form) -> None:
        if _holds(fit):
            self._fits.append(fit)
            if not _holds(self.best) or fit.cost < self.best.cost:
                self.best = fit

    def is_hopeless(self, point: Form, passes: int) -> bool:
        """Whether a pinned fit, at this point of its way, is not worth finishing."""
        far = point.vector is None or point.cost > 25 * (self.best.cost + RIVAL)
        # On loops a fit begins with passes that leave the readings out, and so cost nothing.
        self._idle = (self._idle if passes > 1 else 0) + bool(point.vector and not point.cost)
        return passes - self._idle > (_FEWEST_PASSES if far else _MOST_PASSES)

    def next_pins(self) -> Pins | None:
        new = self._around is None or _differing(self._around, self.best)
        if new and not self._untried and self._rounds < _MOST_ROUNDS:
            self._around, self._rounds = self.best, self._rounds + 1
            self._untried = [
                (RegulatorMode(bus=one.bus, mode=mode),)
                for one in self.best.regulators
                for mode in (*one.others, *(() if _holds(self.best) else (one.mode,)))
            ]
        return self._untried.pop() if self._untried else None

    def doubts(self, final: Form) -> list[str]:
        """The regulators whose mode the readings leave open, given the fit that is to stand."""
        buses = {one.bus for one in final.regulators if not one.holds}
        for fit in self._fits:
            if fit.cost < final.cost + RIVAL:
                buses |= _differing(fit, final)
        if final.cost > self.best.cost + RIVAL:
            buses |= {one.bus for one in final.regulators}
        return sorted(buses)


def _holds(fit: Form) -> bool:
    return all(one.holds for one in fit.regulators)


def _differing(one: Form, other: Form) -> set[str]:
    modes = {own.bus: own.mode for own in other.regulators}
    return {own.bus for own in one.regulators if modes.get(own.bus) != own.mode}
