"""The best fit over the modes of the voltage regulators, each of which may hold a minimum."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from nosepoint.grid.estimation.fit import SETTLED, Fit
from nosepoint.grid.estimation.meters import Meters, Row
from nosepoint.grid.estimation.model import Model, Modes, State

_RIVAL = 4.0  # a fit that costs less than this more than the best is within two deviations of it
_NEAREST, _ROUNDS = 27, 4
_ROUGH = 30.0  # times a reading's deviation, which is then like a forecast's


@np.errstate(all="ignore")
def best_fit(model: Model, meters: Meters, rows: Sequence[Row], start: State) -> Fit:
    """One with a rival is not ``settled``. Every combination of three regulators is tried."""
    fits, choices, sound = [Fit(model, meters, rows, start)], model.mode_choices, start
    if fits[0].is_poor:
        # Precise readings far from the forecast can pull the first steps into a false minimum.
        rough = [r._replace(deviation=_ROUGH * r.deviation) for r in rows if r.quantity != "i"]
        if rough:
            sound = Fit(model, meters, rough, start).state
            fits.append(Fit(model, meters, rows, sound, fits[0].cost))
    best = _least(fits)
    held: dict[Modes, tuple[float, Modes]] = {}  # each pinned fit's cost, and the modes it asks for
    for _ in range(_ROUNDS if any(len(own) > 1 for own in choices) else 0):
        centre = best
        for modes in dict.fromkeys(_combinations(choices, centre.state.modes)):
            if modes in held or (best.settled and modes == best.state.modes):
                continue
            with contextlib.suppress(RuntimeError, np.linalg.LinAlgError):
                pinned, ceiling = model.pinned(modes), best.cost + _RIVAL
                # A poor fit may be on a branch from which no sound one can be reached.
                for near in (best.state, *([sound] if best.is_poor else [])):
                    first = pinned.adopted(near, modes)
                    if not first or _is_past_the_nose(model, first, start):
                        continue
                    fit = Fit(pinned, meters, rows, first, ceiling)
                    if fit.cost < ceiling:  # unpinned, it can only come to these modes at more
                        held[modes] = fit.cost, model.wanted_modes(fit.state)
                        state = model.adopted(fit.state, modes)
                        if state and not _is_past_the_nose(model, state, start):
                            fits.append(Fit(model, meters, rows, state))
                        break
                best = _least(fits)
        if best.cost > centre.cost - _RIVAL and best.state.modes == centre.state.modes:
            break
    rivals = [f.cost for f in fits if f.settled and f.state.modes != best.state.modes]
    # Where two fits each ask for the other's modes, a minimum lies on the limit between them.
    rivals += [
        max(cost, held[wanted][0])
        for modes, (cost, wanted) in held.items()
        if np.count_nonzero(np.subtract(modes, wanted)) == 1
        if wanted in held and held[wanted][1] == modes
    ]
    best.settled &= all(cost >= best.cost + _RIVAL for cost in rivals)
    return best


def _is_past_the_nose(model: Model, state: State, start: State) -> bool:
    """A change of mode alone can turn the voltages' slopes, so like is compared with like."""
    if not state.is_across_the_nose_from(start):
        return False
    like = model.pinned(state.modes).adopted(start, state.modes)
    return like is None or state.is_across_the_nose_from(like)


def _least(fits: Sequence[Fit]) -> Fit:
    return min(fits, key=lambda fit: fit.cost - SETTLED * fit.settled)


def _combinations(choices: Sequence[Modes], centre: Modes) -> Iterator[Modes]:
    """All in one mode, and then those that differ from the ``centre`` in the fewest regulators."""
    for mode in (1, 0, -1):
        yield tuple(mode if mode in own else now for own, now in zip(choices, centre, strict=True))
    free = [k for k, own in enumerate(choices) if len(own) > 1]
    nearest = (
        modes
        for count in range(len(free) + 1)
        for changed in itertools.combinations(free, count)
        for modes in itertools.product(
            *(
                [mode for mode in choices[k] if mode != now] if k in changed else [now]
                for k, now in enumerate(centre)
            )
        )
    )
    yield from itertools.islice(nearest, max(_NEAREST, 2 * len(free) + 1))
