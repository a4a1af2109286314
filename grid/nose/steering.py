"""Turns what the buses report into the next order, until a track ends.

A track follows the operable branch to the first of: a fold; a corner, where a regulator's change
of mode leaves no operable solution; or the voltage limit, if it has one.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

from nosepoint.grid.nose.linearise import Subtree
from nosepoint.grid.nose.orders import (
    CORNER,
    FLAT,
    FLOOR,
    FOLD,
    IDLE,
    LIMITS,
    MOVE,
    NOTHING,
    READING,
    WARM,
    Order,
)
from nosepoint.grid.nose.step_limits import MOST_DESCENT, StepLimits, step_to_lose

# How a track ended. AT_FLOOR and UNDER_FLOOR need a voltage limit.
FAILED, NO_LOAD, NO_NOSE, AT_NOSE, AT_FLOOR, UNDER_FLOOR = 0.0, 1.0, 2.0, 3.0, 4.0, 5.0
Outcome: TypeAlias = Literal["found", "no_load", "no_nose", "failed"]
OUTCOMES: dict[float, Outcome] = {AT_NOSE: "found", NO_LOAD: "no_load", NO_NOSE: "no_nose"}

MAX_SWEEPS = 400
# After this many sweeps, regulators change mode one corner at a time.
CAREFUL_SWEEPS = 40
# After this many, a long step has probably left the curve for good.
LOST_SWEEPS = 100
LEAST_DAMPING = 1e-2
LEAST_GROWTH = 1e-9
# A warm track may end at its first point if its radius is at most this multiple of today's, and
# if the nose is within this many tolerances of the λ that the buses were told.
RADIUS_DRIFT, MULTIPLIER_DRIFT = 1.2, 3.0
# There is no nose if none comes before these: λ, and squared voltages of 0.01 and 100 pu.
MOST_MULTIPLIER, LEAST_V, MOST_V = 1e12, 1e-4, 1e4


@dataclass(slots=True)
class Track:
    """All floats, because compiled code holds it as a numpy record. It has ended when IDLE.

    ``tolerance`` bounds the relative distance from the last point to the fold. ``origin`` is the
    order that it started from, and ``anchor`` the λ of the last anchor. ``corner`` is the
    step from there to a change of mode, and ``probing`` is set while one is tried. ``timid`` is the
    sweep at which a failed track began again with short steps, or 0. ``growth`` is the size of the
    growth that the anchor's λ multiplied, and ``rescaled`` what a warm point's λ gains by today's.
    """

    kind: float = IDLE
    multiplier: float = 1.0
    step: float = 0.0
    damping: float = 1.0
    hold: float = 0.0
    aim: float = NOTHING
    mark: float = 0.0
    radius: float = 0.0
    floor: float = 0.0
    tolerance: float = 0.0
    origin: float = FLAT
    anchor: float = 1.0
    corner: float = 0.0
    probing: float = 0.0
    timid: float = 0.0
    growth: float = 0.0
    rescaled: float = 0.0
    sweeps: float = 0.0
    ending: float = FAILED
    result: float = 0.0


def order(track: Track) -> Order:
    return Order(
        track.kind,
        track.multiplier + (track.rescaled if track.kind == LIMITS else 0.0),
        track.step,
        track.damping,
        track.hold,
        track.aim,
        track.mark,
        track.radius,
        track.floor,
    )


def begin(track: Track, origin: float, tolerance: float, floor: float) -> None:
    """A warm track keeps the aim that it ended on, so its first point may be its last."""
    resumes = origin == WARM and track.kind == IDLE and track.aim != CORNER
    aim = track.aim if resumes else NOTHING
    track.tolerance, track.floor, track.sweeps, track.timid = tolerance, floor, 0.0, 0.0
    _start(track, origin)
    track.aim = aim


def restart(track: Track) -> None:
    """Fall back from the last nose to the readings, then to a flat start, then to a timid one."""
    if track.origin != FLAT:
        _start(track, READING if track.origin == WARM else FLAT)
    elif track.timid == 0.0 and track.kind != FLAT:
        _start_timidly(track)
    else:
        _end(track, FAILED)


def _start_timidly(track: Track) -> None:
    track.timid = max(track.sweeps, 1.0)
    _start(track, FLAT)


def _start(track: Track, origin: float) -> None:
    if origin != WARM:
        track.anchor, track.hold = 1.0, 0.0
    track.kind = track.origin = origin
    track.multiplier, track.aim, track.probing = track.anchor, NOTHING, 0.0


def _end(track: Track, ending: float) -> None:
    track.kind, track.ending = IDLE, ending


def _move(track: Track, step: float, damping: float) -> None:
    track.kind, track.step, track.damping = MOVE, step, damping
    track.multiplier = track.anchor + damping * step


def after_linearising(track: Track, report: Subtree) -> None:
    track.sweeps += 1.0
    if report.broken == 0.0 and report.growth < LEAST_GROWTH:
        _end(track, NO_LOAD)
    elif track.sweeps >= MAX_SWEEPS:
        _end(track, FAILED)
    elif track.sweeps >= LOST_SWEEPS and track.timid == 0.0:
        _start_timidly(track)
    elif report.broken == 0.0:
        if track.kind != WARM:
            track.growth = report.growth
        track.rescaled = track.multiplier * (track.growth / report.growth - 1.0)
        track.kind, track.probing = LIMITS, 0.0
    elif track.kind != MOVE:
        restart(track)
    elif track.probing != 0.0 and report.switched != 0.0:
        track.hold = 1.0
        _end(track, AT_NOSE)
    elif report.switched != 0.0 and track.hold == 0.0 and track.corner < track.step:
        track.hold, track.aim, track.mark = 1.0, CORNER, track.corner
        _move(track, track.corner, 1.0)
    elif track.origin == WARM or track.damping < LEAST_DAMPING:
        restart(track)
    else:
        track.aim = NOTHING
        _move(track, track.step, 0.5 * track.damping)


def after_limits(track: Track, report: StepLimits) -> None:
    track.sweeps += 1.0
    track.anchor = track.multiplier
    if track.sweeps - track.timid > CAREFUL_SWEEPS:
        track.hold = 1.0
    gap = step_to_lose(0.5, 0.0, report.nose_rate)
    if _reached_fold(track, report, gap):
        return
    reach = min(report.floor_high, max(report.mode_high, 0.0))
    if track.sweeps > CAREFUL_SWEEPS and report.floor_low > reach:
        # A voltage that peaks under its limit, at a corner, would draw the track back for ever.
        _end(track, FAILED)
        return
    low, high = report.trust_low, report.trust_high
    if not (low <= high and low < math.inf):
        if track.origin == WARM:
            restart(track)
            return
        low, high = min(low, 0.0), max(high, 0.0)  # plain Newton is always allowed
    track.corner = report.mode_high if report.mode_high >= low else math.inf
    step, aim = _choose(track, report, gap, high)
    if step < low:
        step, aim = low, NOTHING
    faded = report.lowest_v < LEAST_V or report.highest_v > MOST_V
    if math.isnan(step):
        restart(track)
    elif faded or track.anchor + step > MOST_MULTIPLIER:
        _end(track, NO_NOSE)
    elif aim == track.aim == FLOOR and _converged(track, report, gap, step):
        track.result = track.anchor + report.floor_high
        _end(track, AT_FLOOR if track.result >= 0.0 and report.floor_low <= step else UNDER_FLOOR)
    elif aim == track.aim == CORNER and _converged(track, report, gap, step):
        _probe(track, step)
    else:
        _advance(track, report, gap, step, aim)


def _scale(multiplier: float) -> float:
    return max(abs(multiplier), 1e-3)


def _descent(track: Track, gap: float) -> float:
    """The share of D that a step may take. Near the fold, a step misses its mark by about D²."""
    if track.timid != 0.0:
        return MOST_DESCENT
    return max(MOST_DESCENT, 1.0 - 0.5 * math.sqrt(gap / _scale(track.anchor)))


def _radius(track: Track, report: StepLimits, gap: float, step: float) -> float:
    # A correction of size ρ leaves an error near ρ² / (s·ε) in λ, where s is the steepest slope
    # and ε = 2·gap·s is the distance in voltage to the fold.
    slope = math.sqrt(report.steepest)
    slack = track.tolerance * _scale(track.anchor + step) * slope * min(1.0, 2.0 * gap * slope)
    return min(max(0.25 * math.sqrt(slack), 1e-10), math.sqrt(track.tolerance))


def _at_first_point(track: Track) -> bool:
    return track.sweeps == 2.0  # one to linearise, and one for the limits


def _converged(track: Track, report: StepLimits, gap: float, step: float) -> bool:
    # At the first point the radius is the last search's, and today's growth may need a smaller.
    if _at_first_point(track) and track.radius > RADIUS_DRIFT * _radius(track, report, gap, step):
        return False
    return (
        max(report.close_low, report.mode_low) <= step <= min(report.close_high, report.mode_high)
    )


def _reached_fold(track: Track, report: StepLimits, gap: float) -> bool:
    if track.aim == NOTHING or gap == math.inf:
        return False
    level = step_to_lose(0.0, report.nose_shift, report.nose_rate)
    nose = track.anchor + level + gap
    if not (gap <= track.tolerance * _scale(nose) and _converged(track, report, gap, level)):
        return False
    told, drift = track.anchor + track.rescaled, MULTIPLIER_DRIFT * track.tolerance * _scale(nose)
    if _at_first_point(track) and abs(nose - told) > drift:
        return False  # the buses have scaled their sensitivities by it
    if (report.floor_high < level and nose > 0.0) or _corner_first(track, report, gap):
        return False
    track.result, track.mark = nose, report.steepest
    _end(track, AT_NOSE if report.floor_low <= level <= report.floor_high else UNDER_FLOOR)
    return True


def _corner_first(track: Track, report: StepLimits, gap: float) -> bool:
    """Whether a regulator changes mode before the fold, which may move the fold far away."""
    fold = step_to_lose(1.1, report.nose_shift, report.nose_rate)
    return report.mode_high < fold and gap > 1e-3 * track.tolerance * _scale(track.anchor)


def _choose(track: Track, report: StepLimits, gap: float, trusted: float) -> tuple[float, float]:
    """The longest step that every limit allows, and what it should end on."""
    step = min(trusted, step_to_lose(_descent(track, gap), report.safe_shift, report.safe_rate))
    # A regulator may absorb all the growth, and then nothing else bounds the step.
    corner = max(report.mode_high, 0.0)
    step = min(step, corner + 0.5 * _scale(track.anchor + corner))
    if track.timid != 0.0:
        step = min(step, 0.1 * max(abs(track.anchor), 1.0))
    aim = NOTHING
    if gap < math.inf:
        nose = track.anchor + step_to_lose(0.5, report.nose_shift, report.nose_rate)
        # D is in proportion to √gap. Aim well inside the tolerance, but back away from a point
        # much nearer than that: it would be a poor start for the next search.
        enough = math.sqrt(track.tolerance * _scale(nose) / gap)
        share = max(-1.0, 1.0 - 0.5 * enough)
        if not _corner_first(track, report, gap):
            step = min(step, step_to_lose(share, report.nose_shift, report.nose_rate))
        if 1.0 + report.nose_shift - step * report.nose_rate < 1.2 * enough:
            aim = FOLD
    to_floor = max(report.floor_high, -track.anchor)
    if to_floor < step:
        step, aim = to_floor, FLOOR
    if track.hold != 0.0 and track.corner < step:
        step, aim = track.corner, CORNER
    return step, aim


def _probe(track: Track, corner: float) -> None:
    """Go just past a corner. It is the nose if that breaks a pivot."""
    track.result = track.anchor + corner
    track.hold, track.aim, track.probing = 0.0, NOTHING, 1.0
    _move(track, corner + 1e-9 * _scale(track.result), 1.0)


def _advance(track: Track, report: StepLimits, gap: float, step: float, aim: float) -> None:
    track.radius = _radius(track, report, gap, step)
    track.aim, track.mark = aim, track.corner if aim == CORNER else report.steepest
    descent, most = step * report.safe_rate - report.safe_shift, _descent(track, gap)
    _move(track, step, most / descent if descent > 1.01 * most else 1.0)
