"""The plans as lines of text."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

from nosepoint.analysis.equivalent import as_lines
from nosepoint.analysis.planning.dispatch import Dispatch, Dispatched
from nosepoint.analysis.planning.outages import Outage, Outages
from nosepoint.analysis.planning.phases import PhaseChanges
from nosepoint.analysis.planning.region import Region
from nosepoint.analysis.planning.relief import Plan
from nosepoint.analysis.planning.verify import Assessment
from nosepoint.analysis.tables import aligned, figure_text

MOST_OUTAGES = 15
_NO_MARGIN = {"no_load": "no load", "no_nose": "no nose", "failed": "unknown"}
_WANTED = {
    "margin_percent": "a margin of {:g}%",
    "min_voltage_pu": "voltages of at least {:g} pu",
    "max_voltage_pu": "voltages of at most {:g} pu",
    "stress": "a reactive stress of at most {:g}",
}
_LIMITS = {"voltage": "voltage limits", "rating": "line ratings", "source": "source's limits"}
_VERIFIED = "Checked by a power flow and a continuation to the nose:"


def describe_plan(plan: Plan) -> Iterator[str]:
    yield from as_lines(plan.balanced_equivalent)
    count = len(plan.actions)
    sites = f"at {count} bus{'es' * (count != 1)}"
    if plan.kind == "shed":
        share = plan.total_mw / plan.before.load_mw if plan.before.load_mw > 0 else None
        action = f"shed {plan.total_mw:.4g} MW {sites}"
        action += f", {100 * share:.3g}% of the load" if share else ""
    else:
        device = "capacitors" if plan.kind == "capacitor" else "reactive support"
        action = f"add {plan.total_mvar:.4g} MVAr of {device} {sites}"
    asked = [name for name in _WANTED if getattr(plan.target, name) is not None]
    wanted = " and ".join(_WANTED[n].format(getattr(plan.target, n)) for n in plan.missed or asked)
    if not plan.reached:
        yield f"{plan.feeder.name}: IMPOSSIBLE: no allowed action was found that gives {wanted}."
        yield f"The best that can be reached: {action if count else 'do nothing'}."
    elif count:
        yield f"{plan.feeder.name}: for {wanted}, {action}."
    else:
        yield f"{plan.feeder.name} already meets the target of {wanted}: there is nothing to do."
    if count and plan.reached and plan.uniform_mw:
        yield f"A uniform cut would drop {plan.uniform_mw:.4g} MW for that margin."
    yield from _notes(plan.notes)
    if count:
        yield ""
        yield from aligned(_actions(plan), {0})
    yield from ("", _VERIFIED)
    columns = {"before": plan.before, "after": plan.after} if count else {"now": plan.before}
    yield from aligned(compared(columns), {0})


def _actions(plan: Plan) -> list[tuple[str, ...]]:
    if plan.kind != "shed":
        return [("bus", "MVAr"), *((each.bus, f"{each.mvar:.4g}") for each in plan.actions)]
    rows = (
        (each.bus, f"{each.mw:.4g}", f"{each.mvar:.4g}", f"{each.share:.1%}")
        for each in plan.actions
    )
    return [("bus", "MW", "MVAr", "of its load"), *rows]


def compared(columns: Mapping[str, Assessment]) -> list[tuple[str, ...]]:
    """A column for each assessment."""
    each = columns.values()
    rows = [
        ("", *columns),
        ("margin %", *map(_margin, each)),
        ("weakest bus", *map(_weakest, each)),
        ("load MW", *(f"{now.load_mw:.6g}" for now in each)),
        ("losses MW", *(figure_text(now.loss_mw, ".5g") for now in each)),
        ("lowest voltage pu", *map(_lowest, each)),
        ("highest voltage pu", *(figure_text(now.max_voltage_pu, ".4f") for now in each)),
    ]
    if any(now.stress is not None for now in each):
        rows.append(("reactive stress", *(figure_text(now.stress, ".4f") for now in each)))
    return rows


def describe_dispatch(result: Dispatch) -> Iterator[str]:
    chosen, name = result.chosen, result.feeder.name
    barrier = f"{result.barrier.upper()} as a barrier of weight {chosen.weight:g}"
    yield f"{name}: least {result.objective}, with {barrier if chosen.weight else 'no barrier'}."
    if not result.reached:
        broken = " and the ".join(_LIMITS[limit] for limit in result.missed)
        yield f"IMPOSSIBLE: no dispatch was found that keeps the {broken}. This one comes nearest."
    yield from _notes(result.notes)
    yield ""
    units = (
        (u.id or "source", u.bus, *(f"{x:z.4f}" for x in (u.p_mw, u.q_mvar, u.voltage_pu)))
        for u in chosen.set_points
    )
    yield from aligned([("generator", "bus", "MW", "MVAr", "voltage pu"), *units], {0, 1})
    yield from ("", _VERIFIED)
    yield from aligned(compared({"before": result.before, "after": result.after}), {0})
    yield ""
    header = ("weight", "cost per hour", "losses MW", "margin %", "lowest pu", "VSIA", "VSI")
    yield from aligned([header, *map(_trade_off, result.curve)], {0})


def _trade_off(point: Dispatched) -> tuple[str, ...]:
    now = point.after
    figures = (
        figure_text(point.cost, ".6g"),
        figure_text(now.loss_mw, ".5g"),
        _margin(now),
        _lowest(now),
    )
    return (
        f"{point.weight:g}",
        *figures,
        figure_text(point.vsia, ".5f"),
        figure_text(point.vsi, ".5f"),
    )


def describe_region(region: Region) -> Iterator[str]:
    (first, second), unit = region.buses, region.unit
    yield f"{region.feeder.name}: the demand that buses {first} and {second} can draw together."
    most = [max(point[axis] for point in region.exact) for axis in (0, 1)]
    yield (
        f"The exact region, from {len(region.exact)} continuations, covers {region.area:.4g} "
        f"{unit}^2: up to {most[0]:.4g} {unit} at bus {first} "
        f"and {most[1]:.4g} {unit} at bus {second}."
    )
    yield from _notes(region.notes)
    yield ""
    rows = [("criterion", "share of the area", "")]
    for each in region.boundaries:
        remark = each.reason or ""
        if each.rays_at_collapse:
            remark = f"UNSAFE: still holds at the nose on {each.rays_at_collapse} of the rays"
        rows.append((each.title, figure_text(each.share, ".1%"), remark))
    yield from aligned(rows, {0, 2})


def describe_outages(result: Outages, every: bool = False) -> Iterator[str]:
    yield from as_lines(result.balanced_equivalent)
    outages, before = result.outages, result.before
    collapses = sum(outage.after.min_voltage_pu is None for outage in outages)
    yield (
        f"{result.feeder.name}: intact, the margin is {_margin(before, '%')}. "
        f"Outages tried: {len(outages)}; leaving no solution: {collapses}."
    )
    floor_pu = result.min_voltage_pu or 0.0
    if floor_pu:
        low = sum((outage.after.min_voltage_pu or floor_pu) < floor_pu for outage in outages)
        yield f"Leaving a voltage under {floor_pu:g} pu, marked '!': {low}."
    served = [outage for outage in outages if not outage.cut_off_buses or outage.ties]
    lost = [outage for outage in outages if outage.cut_off_buses and not outage.ties]
    lost.sort(key=lambda outage: -outage.unserved_mw)
    sections = (
        ("Every bus keeps or regains its supply; the least margin first:", served),
        ("No tie restores supply; the most load lost first, with the margin of the rest:", lost),
    )
    for title, members in sections:
        if members:
            shown = members if every else members[:MOST_OUTAGES]
            yield from ("", title)
            yield from _outage_table(shown, floor_pu)
            if len(shown) < len(members):
                yield f"and {len(members) - len(shown)} more; --all lists them"


def _outage_table(outages: list[Outage], floor_pu: float) -> Iterator[str]:
    rows: list[tuple[str, ...]] = [
        (
            "outage",
            "at bus",
            "margin %",
            "lowest pu",
            "cut off MW",
            "close",
            "other ties (margin %)",
        )
    ]
    rows += [
        (
            _label(outage.kind, outage.id),
            " - ".join(outage.buses),
            _margin(outage.after),
            "! " * ((outage.after.min_voltage_pu or floor_pu) < floor_pu) + _lowest(outage.after),
            f"{outage.cut_off_mw:.4g}" if outage.cut_off_buses else "",
            "".join(f"line {tie.line}" for tie in outage.ties[:1]),
            ", ".join(f"{tie.line} ({_margin(tie.after)})" for tie in outage.ties[1:]),
        )
        for outage in outages
    ]
    while not any(row[-1] for row in rows[1:]):
        rows = [row[:-1] for row in rows]
    return aligned(rows, {0, 1, 5, 6})


def describe_phase_changes(result: PhaseChanges) -> Iterator[str]:
    before = result.before
    yield (
        f"{result.feeder.name}: the margin is {_margin(before, '%')}, and the weakest bus is "
        f"{_weakest(before)}."
    )
    if not result.possible:
        yield "There is no single-phase load or lateral at a bus that has another phase."
        return
    yield f"Possible changes: {result.possible}; checked by a continuation: {result.tried}."
    yield from _notes(result.notes)
    if not result.changes:
        yield "None was found to raise the margin."
        return
    yield from ("", "Each gain is for that change alone; gains do not add up:")
    header = ("move", "at bus", "from", "to", "load kW", "margin %", "gain", "lowest pu")
    rows = (
        (
            _label(one.kind, one.id),
            one.bus,
            phases_text(one.from_phases),
            phases_text(one.to_phases),
            f"{1000 * one.load_mw:.1f}",
            _margin(one.after),
            f"{one.gain_percent:+.2f}",
            _lowest(one.after),
        )
        for one in result.changes
    )
    yield from aligned([header, *rows], {0, 1})


def phases_text(phases: Iterable[int]) -> str:
    return "-".join(map(str, phases))


def _label(kind: str, name: str) -> str:
    """OpenDSS's ids say their kind already."""
    return name if name.startswith((f"{kind}.", "transformer.")) else f"{kind} {name}"


def _weakest(now: Assessment) -> str:
    return (now.weakest_bus or "-") + (f", phase {now.weakest_phase}" if now.weakest_phase else "")


def _margin(now: Assessment, unit: str = "") -> str:
    if now.margin_percent is None:
        return _NO_MARGIN[now.outcome]
    return f"{now.margin_percent:z.2f}{unit}"


def _lowest(now: Assessment) -> str:
    return "no solution" if now.min_voltage_pu is None else f"{now.min_voltage_pu:.4f}"


def _notes(notes: Iterable[str]) -> Iterator[str]:
    return (f"Note: {note}." for note in notes)
