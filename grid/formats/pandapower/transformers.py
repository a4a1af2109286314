"""Two- and three-winding transformers as lines with a tap."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass

from nosepoint.grid.formats.elements import NetElement
from nosepoint.grid.formats.pandapower.net import Net
from nosepoint.grid.formats.summary import Notes
from nosepoint.grid.model import Line

SIDES = ("hv", "mv", "lv")


@dataclass(slots=True)
class Windings:
    """A pair of windings. ``impedance`` and ``magnetising`` are per unit of their own rating."""

    rating_mva: float
    hv_kv: float
    lv_kv: float
    impedance: complex
    magnetising: complex
    shift_degrees: float

    def turn(self, side: str, factor: complex) -> None:
        """Move a tap changer, which multiplies its side's rated voltage by ``factor``."""
        if side == "hv":
            self.hv_kv *= abs(factor)
        else:
            self.lv_kv *= abs(factor)
        self.shift_degrees += math.degrees(cmath.phase(factor)) * (1 if side == "hv" else -1)

    def line(
        self,
        name: str,
        ends: dict[str, float],
        net: Net,
        allowed: float,
        rated_kv: tuple[float, float],
    ) -> Line:
        """``ends`` maps the high and then the low bus to its base voltage.

        Each side may carry the ``allowed`` share of the current that gives the rating at its
        ``rated_kv``, which is 0 at a star point.
        """
        (high, high_kv), (low, low_kv) = ends.items()
        scale = (self.lv_kv / low_kv) ** 2 * net.settings.positive("sn_mva") / self.rating_mva
        series, shunt = self.impedance * scale, self.magnetising / scale
        if net.options.get("trafo_model") != "pi":
            # The magnetising branch sits between the halves of the leakage. This π equals that T.
            factor = 1 + series * shunt / 4
            series, shunt = series * factor, shunt / factor
        tap = (self.hv_kv / self.lv_kv) / (high_kv / low_kv)
        # One rating serves both ends, whose currents are as 1/tap to 1: it is met when either is.
        share = max(1 / tap, 1) / max(rated_kv[0] / high_kv / tap, rated_kv[1] / low_kv)
        return Line(
            name,
            high,
            low,
            r_pu=series.real,
            x_pu=series.imag,
            b_pu=shunt.imag,
            g_pu=shunt.real,
            tap=tap,
            shift_degrees=self.shift_degrees,
            rating_mva=self.rating_mva * allowed * share or None,
        )


def _impedance(element: NetElement, suffix: str = "") -> complex:
    total, real = (element.number(f"{name}{suffix}_percent") / 100 for name in ("vk", "vkr"))
    if abs(real) > abs(total):
        raise element.fault(f"vkr{suffix}_percent is above vk{suffix}_percent")
    return complex(real, math.copysign(math.sqrt(total**2 - real**2), total))


def _magnetising(element: NetElement, rating_mva: float) -> complex:
    losses = element.number("pfe_kw", 0) / 1000 / rating_mva
    current = element.number("i0_percent", 0) / 100
    return complex(losses, -math.sqrt(max(current**2 - losses**2, 0)))


def _tap_factor(element: NetElement, tap: str, notes: Notes) -> complex:
    position, neutral = element.limit(f"{tap}_pos"), element.limit(f"{tap}_neutral")
    if position is None or neutral is None or position == neutral:
        return 1
    change = (position - neutral) * element.number(f"{tap}_step_percent", 0) / 100
    angle = math.radians(element.number(f"{tap}_step_degree", 0))
    kind = element.get(f"{tap}_changer_type")
    if f"{tap}_changer_type" not in element.fields:  # before pandapower 3
        kind = "Ideal" if element.flag(f"{tap}_phase_shifter") else "Ratio"
    if kind in ("Ratio", "Symmetrical"):
        return 1 + cmath.rect(change, angle)
    if kind == "Ideal":
        if angle and change:
            raise element.fault("an ideal phase shifter with steps in both degrees and percent")
        return cmath.rect(1, angle * (position - neutral) if angle else 2 * math.asin(change / 2))
    notes.warn(
        f"as in pandapower, {tap}_pos has no effect without a {tap}_changer_type", element.label
    )
    return 1


def _table_step(element: NetElement, net: Net) -> NetElement:
    wanted = element.number("id_characteristic_table"), element.number("tap_pos")
    for step in net["trafo_characteristic_table"]:
        if (step.get("id_characteristic"), step.get("step")) == wanted:
            return step
    raise element.fault("trafo_characteristic_table has no row for its tap position")


def two_windings(element: NetElement, net: Net, notes: Notes) -> Windings:
    if element.flag("tap_dependent_impedance"):
        raise element.fault("tap-dependent impedance by splines is not modelled")
    step = _table_step(element, net) if element.flag("tap_dependency_table") else None
    rating = element.positive("sn_mva")
    windings = Windings(
        rating * element.positive("parallel", 1),
        element.positive("vn_hv_kv"),
        element.positive("vn_lv_kv"),
        _impedance(step or element),
        _magnetising(element, rating),
        element.number("shift_degree", 0) if net.angles else 0.0,
    )
    shares = (
        element.number(f"leakage_{part}_ratio_hv", 0.5) for part in ("resistance", "reactance")
    )
    if windings.magnetising and any(share != 0.5 for share in shares):
        raise element.fault("a leakage split unequally between the windings is not modelled")
    for tap in ("tap", "tap2"):
        if (side := element.get(f"{tap}_side")) not in ("hv", "lv"):
            continue
        if step and tap == "tap":
            angle = math.radians(step.number("angle_deg", 0))
            windings.turn(side, cmath.rect(step.positive("voltage_ratio"), angle))
        else:
            windings.turn(side, _tap_factor(element, tap, notes))
    return windings


def three_windings(element: NetElement, net: Net, notes: Notes) -> Iterator[tuple[str, Windings]]:
    """The three arms of the star. Its centre has the high side's voltage."""
    if element.flag("tap_dependency_table") or element.flag("tap_dependent_impedance"):
        raise element.fault("tap-dependent data of three-winding transformers are not modelled")
    losses_at = element.get("loss_side") or net.options.get("trafo3w_losses") or "hv"
    if losses_at not in SIDES:
        raise element.fault(f"iron losses at {losses_at!r:.20} are not modelled")
    ratings = [element.positive(f"sn_{side}_mva") for side in SIDES]
    # vk_hv is measured from hv to mv, vk_mv from mv to lv, and vk_lv from lv to hv.
    pairs = [
        _impedance(element, f"_{side}") / min(ratings[k], ratings[(k + 1) % 3])
        for k, side in enumerate(SIDES)
    ]
    for k, side in enumerate(SIDES):
        windings = Windings(
            ratings[k],
            element.positive("vn_hv_kv"),
            element.positive(f"vn_{side}_kv"),
            (pairs[k] + pairs[k - 1] - pairs[k - 2]) / 2 * ratings[k],
            _magnetising(element, ratings[k]) if side == losses_at else 0j,
            element.number(f"shift_{side}_degree", 0) if net.angles and side != "hv" else 0.0,
        )
        if element.get("tap_side") == side:
            outer, inner = ("hv", "lv") if side == "hv" else ("lv", "hv")
            factor = _tap_factor(element, "tap", notes)
            if not element.flag("tap_at_star_point") or factor == 1:
                windings.turn(outer, factor)
            elif element.get("tap_changer_type") == "Ideal":
                raise element.fault("an ideal phase shifter at the star point is not modelled")
            elif element.get("tap_step_degree") is None:
                notes.warn(
                    "as in pandapower, a tap at the star point has no effect while "
                    "tap_step_degree is empty; set it to 0",
                    element.label,
                )
            else:
                windings.turn(inner, 1 / factor)
        yield side, windings
