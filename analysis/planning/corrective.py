"""The corrective action on the 39-bus grid in Simpson-Porco, Dörfler and Bullo (2016), Figure 5.

The article gives the stress before the action, but not the load, the capacitors or the size of the
action. So the load is raised until the stress is the published one, and the rest follows from
voltages that stay as they were. The action is shown whole, and sized to the published stress.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from nosepoint.analysis.indices.stress import reactive_stress
from nosepoint.analysis.planning.relief import Plan, plan_support
from nosepoint.analysis.planning.text import compared
from nosepoint.analysis.planning.verify import Assessment, JsonResult, MarginOptions, assess
from nosepoint.analysis.power_flow import power_flow
from nosepoint.analysis.tables import aligned
from nosepoint.grid.meshed.options import loaded
from nosepoint.grid.model import Feeder, Generator, Shunt

PUBLISHED_BEFORE, PUBLISHED_AFTER, PUBLISHED_RATIO = 0.64, 0.52, 1.98
_POWER_FACTOR = 0.82
_BANKS = ("7", "8", "9")
_GROWTH = MarginOptions(scale_generation=True)


@dataclass(frozen=True)
class Exchange:
    """A share of the banks at buses 7 to 9 is switched out, and support at 7 and 9 holds bus 8."""

    share: float
    switched_out_mvar: float
    support_mvar: tuple[float, float]
    largest_voltage_change_pu: float
    after: Assessment


@dataclass(frozen=True)
class Corrective(JsonResult):
    """``feeder`` is the stressed grid, with ``load_multiplier`` times the base load and generation.

    ``ratio`` is how much more a MVAr at bus 7 relieves bus 8 than one at bus 9 does. ``whole``
    switches out all three banks, and ``sized`` as much as gives the published stress. ``least`` is
    the smallest support at buses 7 and 9 that gives it with every bank left in.
    """

    feeder: Feeder
    load_multiplier: float
    most_stressed_bus: str
    ratio: float
    base_ratio: float
    before: Assessment
    whole: Exchange
    sized: Exchange
    least: Plan


def corrective_action(case39: Feeder) -> Corrective:
    def excess(multiplier: float) -> float:
        return reactive_stress(_peak(case39, multiplier)).delta - PUBLISHED_BEFORE

    def remaining(share: float) -> float:
        return reactive_stress(_exchanged(peak, share)).delta - PUBLISHED_AFTER

    multiplier = float(brentq(excess, 2.0, 2.6, xtol=1e-4))
    peak = _peak(case39, multiplier)
    return Corrective(
        feeder=peak,
        load_multiplier=multiplier,
        most_stressed_bus=reactive_stress(peak).weakest_bus,
        ratio=_ratio(peak),
        base_ratio=_ratio(case39),
        before=assess(peak, _GROWTH, stress=True),
        whole=_exchange(peak, 1.0),
        sized=_exchange(peak, float(brentq(remaining, 0.1, 1.0, xtol=1e-3))),
        least=plan_support(
            peak, 0.0, stress=PUBLISHED_AFTER, buses=("7", "9"), scale_generation=True
        ),
    )


def describe(result: Corrective) -> Iterator[str]:
    yield f"case39 at {result.load_multiplier:.3f} times its load and generation, with capacitors"
    yield ""
    rows = [
        ("", "published", "here"),
        ("stress before (sets the load)", f"{PUBLISHED_BEFORE}", f"{result.before.stress:.3f}"),
        ("most stressed bus", "8", result.most_stressed_bus),
        ("relief of bus 8, from 7 over from 9", f"{PUBLISHED_RATIO}", f"{result.ratio:.3f}"),
        ("the same at base load", "", f"{result.base_ratio:.3f}"),
        ("stress after, all banks out", f"{PUBLISHED_AFTER}", f"{result.whole.after.stress:.3f}"),
    ]
    yield from aligned(rows, {0})
    yield ""
    for name, each in (("All banks out", result.whole), ("Sized for 0.52", result.sized)):
        yield (
            f"{name}: {each.support_mvar[0]:.0f} MVAr at bus 7 and {each.support_mvar[1]:.0f} at "
            f"bus 9 replace {each.switched_out_mvar:.0f} MVAr ({each.share:.0%}) of the banks; "
            f"voltages move by up to {each.largest_voltage_change_pu:.3f} pu."
        )
    least = ", ".join(f"{a.mvar:.0f} MVAr at bus {a.bus}" for a in result.least.actions)
    yield f"Least support for 0.52, with every bank left in: {least}."
    yield ""
    after = {
        "all out": result.whole.after,
        "sized": result.sized.after,
        "least": result.least.after,
    }
    yield from aligned(compared({"before": result.before, **after}), {0})


def _exchange(peak: Feeder, share: float) -> Exchange:
    result = _exchanged(peak, share)
    change = abs(power_flow(result).voltage_pu - power_flow(peak).voltage_pu).max()
    support = result.generators[-2].q_mvar, result.generators[-1].q_mvar
    after = assess(result, _GROWTH, stress=True)
    return Exchange(share, share * _rated_mvar(peak), support, float(change), after)


def _exchanged(peak: Feeder, share: float) -> Feeder:
    ratio, voltage = _ratio(peak), power_flow(peak).voltages["8"]
    shunts = [replace(s, b_mvar=s.b_mvar * (1 - share * (s.bus in _BANKS))) for s in peak.shunts]

    def supported(mvar: float) -> Feeder:
        units = Generator("q7", "7", q_mvar=mvar * ratio), Generator("q9", "9", q_mvar=mvar)
        return replace(peak, shunts=tuple(shunts), generators=(*peak.generators, *units))

    def rise(mvar: float) -> float:
        return power_flow(supported(mvar)).voltages["8"] - voltage

    even = share * _rated_mvar(peak) / (1 + ratio)
    return supported(float(brentq(rise, even, 2 * even, xtol=0.05)))


def _rated_mvar(peak: Feeder) -> float:
    return sum(shunt.b_mvar for shunt in peak.shunts if shunt.bus in _BANKS)


def _ratio(feeder: Feeder) -> float:
    stress = reactive_stress(feeder)
    relief = dict(zip(stress.bus_ids, stress.stress_per_mvar("8").tolist(), strict=True))
    return float(relief["7"] / relief["9"])


def _peak(case39: Feeder, multiplier: float) -> Feeder:
    """Capacitors hold each load bus at its base voltage, brought within 5% of nominal."""
    grown = loaded(case39, multiplier, scale_generation=True)
    tangent = math.tan(math.acos(_POWER_FACTOR))
    loads = (replace(d, q_mvar=d.p_mw * tangent) if d.bus == "8" else d for d in grown.loads)
    grown = replace(grown, loads=tuple(loads))
    base = reactive_stress(case39)
    # A regulator that can only supply finds the size of each bank.
    stand_ins = tuple(
        Generator(f"bank {bus}", bus, voltage_pu=voltage, min_q_mvar=0.0)
        for bus, voltage in zip(base.bus_ids, np.clip(base.voltage_pu, 0.95, 1.05), strict=True)
    )
    unlimited = (replace(u, min_q_mvar=None, max_q_mvar=None) for u in grown.generators)
    flow = power_flow(replace(grown, generators=(*unlimited, *stand_ins)), reactive_limits=True)
    sizes = dict(
        zip(flow.bus_ids, (flow.regulated_mvar / flow.voltage_pu**2).tolist(), strict=True)
    )
    banks = (Shunt(u.id, u.bus, b_mvar=sizes[u.bus]) for u in stand_ins if sizes[u.bus] > 1e-6)
    return replace(grown, shunts=(*grown.shunts, *banks))
