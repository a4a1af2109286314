"""The results of ``analyze`` as lines of text."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from nosepoint.analysis.equivalent import as_lines
from nosepoint.analysis.operating_point import Analysis, PhaseFigures
from nosepoint.analysis.profile_margins import ProfileAnalysis
from nosepoint.analysis.results import RowFigures
from nosepoint.analysis.tables import aligned, figure_text
from nosepoint.grid.errors import listing
from nosepoint.grid.text import printable

MOST_BUSES = 10
_UNITS = {"overload": "{:,.1f} A", "unbalance": "{:.2f}%"}
_NO_MARGIN = {
    "no_load": "none: there is no load to grow",
    "no_nose": "unlimited: growth in this direction reaches no nose",
    "failed": "unknown: the continuation did not converge",
}


def describe(result: Analysis, all_buses: bool = False) -> Iterator[str]:
    yield (
        f"{result.feeder}: {result.buses:,} buses, {result.load_mw:.6g} MW of load, "
        f"{result.loss_mw:.4g} MW of losses"
    )
    yield from as_lines(result.balanced_equivalent)
    yield ""
    lowest = place(result.min_voltage_bus, result.min_voltage_phase, result.per_phase)
    lowest += _name(result, result.min_voltage_bus)
    facts = [("Lowest voltage", f"{result.min_voltage_pu:.5f} pu at bus {lowest}")]
    if result.limited_buses:
        binding = f"binds at bus {listing(result.limited_buses, 6)}, which is off its setpoint"
        facts.append(("Reactive limit", f"{binding}; --no-reactive-limits lifts it, as in runpf"))
    if result.max_unbalance_percent is not None:
        most = f"{result.max_unbalance_percent:.2f}% at bus {result.max_unbalance_bus}"
        facts.append(("Voltage unbalance", f"{most} (negative over positive sequence)"))
    facts += (*_margin(result, result), *_limits(result))
    if result.per_phase:
        facts.append(("Imbalance costs", _imbalance_cost(result)))
        if result.scale_generation:
            facts.append(("Generators", "P grows with the load; Q is held"))
    elif result.vsi is None or result.scale_generation or not result.reactive_limits:
        facts.append(("Generators", generators(result.scale_generation, result.reactive_limits)))
    if result.vsi is None:
        facts.append(("VSI, VSIA", "none: they need a radial feeder; see 'nosepoint indices'"))
    else:
        vsia = (
            "undefined: a diagonal term is not positive"
            if result.vsia is None
            else f"{result.vsia:.9f}"
        )
        facts += [("VSI", f"{result.vsi:.9f}"), ("VSIA", vsia)]
    if result.gap is not None:
        facts.append(("VSIA - VSI", f"{result.gap:.3g}; {_bounds(result)}"))
    yield from _facts(facts)
    yield ""
    if result.violations:
        yield from (*_violations(result, all_buses), "")
    if result.controls:
        yield from (*_controls(result), "")
    yield from (_phases if result.per_phase else _buses)(result, all_buses)


def describe_profile(result: ProfileAnalysis) -> Iterator[str]:
    header = ("time", "load MW", "lowest pu", "margin %", "margin MW", "headroom %", "weakest bus")
    rows = [header, *map(_profile_cells, result.rows)]
    if any(row.min_voltage_phase or row.weakest_phase for row in result.rows):
        more = (
            (str(row.weakest_phase or "-"), figure_text(row.max_unbalance_percent, ".2f"))
            for row in result.rows
        )
        rows = [a + b for a, b in zip(rows, [("phase", "unbalance %"), *more], strict=True)]
    yield from aligned(rows, {0})
    yield ""
    yield f"{result.feeder} with {result.profile}: {len(result.rows):,} rows"
    yield from as_lines(result.balanced_equivalent)
    if result.worst is None:
        yield "No row has a nose."
        return
    facts = [("Worst row", f"{result.worst.time}, with {result.worst.load_mw:.6g} MW of load")]
    facts += _margin(result.worst, result)
    if unsolved := [row.time for row in result.rows if not row.solved]:
        facts.append(("No solution at", listing(unsolved, 4)))
    yield from _facts(facts)


def generators(scale_generation: bool, reactive_limits: bool) -> str:
    power = "P grows with the load" if scale_generation else "P is held"
    return f"{power}; reactive limits {'apply' if reactive_limits else 'are ignored'}"


def voltage_limit(result: Analysis | ProfileAnalysis) -> str:
    """Each row of a profile may end at another bus's."""
    if isinstance(result, Analysis) or not result.own_voltage_limits:
        return f"{result.voltage_limit_pu:g} pu"
    return "a bus's own limit"


def _margin(
    figures: Analysis | RowFigures, asked: Analysis | ProfileAnalysis
) -> Iterator[tuple[str, str]]:
    limit = voltage_limit(asked)
    where = [f"at bus {listing(asked.grow_buses)}"] if asked.grow_buses else []
    if where := where + ([f"on phase {asked.grow_phase}"] if asked.grow_phase else []):
        yield "Growing loads", ", ".join(where)
    if asked.regulators == "act":
        yield "Regulators", "taps and switched capacitors act as the load grows"
    if figures.outcome != "found":
        reason = figures.reasons["nose_multiplier"] if isinstance(figures, Analysis) else None
        kind, _, general = _NO_MARGIN[figures.outcome].partition(": ")
        yield "Load margin", f"{kind}: {reason or general}"
    else:
        amount = f"{figures.margin_percent:.2f}% ({figures.margin_mw:.5g} MW)"
        yield (
            "Load margin",
            f"{amount}; the nose is at {figures.nose_multiplier:.6g} times the load",
        )
        known = figures.per_phase if isinstance(figures, Analysis) else ()
        name = _name(figures, figures.weakest_bus) if isinstance(figures, Analysis) else ""
        yield "Weakest bus", place(figures.weakest_bus, figures.weakest_phase, known) + name
    headroom = figures.voltage_headroom_percent
    if headroom is None:
        if figures.outcome == "found":
            yield "Voltage headroom", f"none: a voltage is under {limit} without any of it"
    elif headroom == figures.margin_percent:
        yield "Voltage headroom", f"{headroom:.2f}%: the nose comes before {limit}"
    else:
        yield "Voltage headroom", f"{headroom:.2f}% to {limit}"


def _limits(result: Analysis) -> Iterator[tuple[str, str]]:
    percent = result.thermal_headroom_percent
    if percent is None:
        known = "none" if result.rated_lines else "unknown"
        thermal = f"{known}: {result.reasons['thermal_headroom_percent']}"
    elif result.thermal_headroom_line is None:
        thermal = f"{percent:.2f}%: the nose comes before an overload"
    else:
        thermal = f"{percent:.2f}% to the rating of {_line(result.thermal_headroom_line)}"
    yield "Thermal headroom", thermal
    if result.binding_limit:
        yield "First limit", result.headroom_text
    if result.violations:
        kinds = Counter(violation.kind for violation in result.violations)
        state = "violated: " + ", ".join(f"{count:,} {kind}" for kind, count in kinds.items())
    elif result.limit_doubt == "uncertain":
        state = "unknown: the equivalent keeps them, but a single phase may not"
    elif result.limit_doubt:
        lines = f"{result.unrated_lines:,} of {len(result.per_line):,} lines"
        state = f"unknown: none is violated, but no rating is known for {lines}"
    else:
        state = "normal: every voltage and current is within them"
    yield "Limits", state


def _line(name: str) -> str:
    return (
        name if name.startswith(("transformer", "trafo", "switch", "reactor")) else f"line {name}"
    )


def _violations(result: Analysis, all_buses: bool) -> Iterator[str]:
    shown = result.violations
    if not all_buses and len(shown) > MOST_BUSES:
        worst_of_kind = {one.kind: k for k, one in reversed(list(enumerate(shown)))}
        kept = list(dict.fromkeys([*worst_of_kind.values(), *range(MOST_BUSES)]))[:MOST_BUSES]
        shown = tuple(shown[k] for k in sorted(kept))
        yield f"The worst {MOST_BUSES} violations (--all-buses lists every one):"
    rows = [("violation", "where", "value", "limit")]
    for one in shown:
        where = f"bus {place(one.bus, one.phase)}{_name(result, one.bus)}"
        figure = _UNITS.get(one.kind, "{:.4f} pu").format
        where = f"{_line(one.line)} to {where}" if one.line else where
        rows.append((one.kind, where, figure(one.value), figure(one.limit)))
    yield from aligned(rows, {0, 1})


def _name(result: Analysis, bus: str | None) -> str:
    name = result.bus_names.get(bus or "")
    return f" ({printable(name):.60})" if name else ""


def place(bus: str | None, phase: int | None, known: Sequence[PhaseFigures] = ()) -> str:
    words = str(bus) if phase is None else f"{bus}, phase {phase}"
    if one := next((one for one in known if (one.bus, one.phase) == (bus, phase)), None):
        words += f"-{one.to}" if one.to else ""
        if one.source_phase not in (None, phase):
            words += f" (on the source's phase {one.source_phase})"
    return words


def _imbalance_cost(result: Analysis) -> str:
    cost, balanced = result.imbalance_cost_percent, result.balanced_margin_percent
    if cost is None:
        return f"unknown: {result.reasons['imbalance_cost_percent']}"
    return f"{cost:z.2f} points of margin: a balanced equivalent would show {balanced:.2f}%"


def _bounds(result: Analysis) -> str:
    if reason := result.reasons.get("bounds"):
        return reason
    bounds = result.bounds
    if bounds is None or not bounds.assumptions_hold:
        return f"no bound applies{f': {bounds.broken_assumption}' if bounds else ''}"
    return f"at most {bounds.theorem:.3g} by the theorem (conjectured: {bounds.conjecture:.3g})"


def _controls(result: Analysis) -> Iterator[str]:
    yield "Taps from neutral, or a capacitor's steps in use:"
    rows = [("control", "at the start", "at the nose", "ran out at")]
    for one in result.controls:
        ran_out = figure_text(one.ran_out_multiplier, ".4g")
        ran_out += " times the load" * (one.ran_out_multiplier is not None)
        name = one.id + " (hunts, so it was held)" * one.hunting
        rows.append((name, str(one.start), str(one.at_nose), ran_out))
    yield from aligned(rows, {0, 3})


def _buses(result: Analysis, all_buses: bool) -> Iterator[str]:
    buses = result.per_bus
    if not all_buses and len(buses) > MOST_BUSES:
        order = sorted(buses, key=lambda bus: (-(bus.margin_lost_per_kw or 0), bus.voltage_pu))
        buses = tuple(order[:MOST_BUSES])
        which = "where load costs most margin" if result.outcome == "found" else "of lowest voltage"
        yield f"The {MOST_BUSES} buses {which} (--all-buses lists every one):"
    header = ("bus", "voltage pu", "phi'", "pivot", "margin lost per kW", "per kVAr")
    rows = (
        (
            bus.bus + _name(result, bus.bus),
            *(figure_text(value, ".5f") for value in (bus.voltage_pu, bus.term, bus.pivot)),
            _sensitivity(bus.margin_lost_per_kw),
            _sensitivity(bus.margin_lost_per_kvar),
        )
        for bus in buses
    )
    yield from aligned([header, *rows], {0})


def _phases(result: Analysis, all_buses: bool) -> Iterator[str]:
    phases = result.per_phase
    if not all_buses and len(phases) > MOST_BUSES:
        order = sorted(phases, key=lambda one: (-(one.margin_lost_per_kw or 0), one.voltage_pu))
        phases = tuple(order[:MOST_BUSES])
        priced = phases[0].margin_lost_per_kw is not None
        which = "where load costs most margin" if priced else "of lowest voltage"
        yield f"The {MOST_BUSES} phases {which} (--all-buses lists every one):"
    header = ("bus", "phase", "voltage pu", "angle", "unbalance %", "load kW", "phi'")
    rows = (
        (
            one.bus + _name(result, one.bus),
            f"{one.phase}-{one.to}" if one.to else str(one.phase),
            f"{one.voltage_pu:.5f}",
            f"{one.angle_degrees:z.1f}",
            figure_text(one.unbalance_percent, ".2f"),
            f"{1000 * one.load_mw:z.1f}",
            figure_text(one.term, ".5f"),
            _sensitivity(one.margin_lost_per_kw),
            _sensitivity(one.margin_lost_per_kvar),
        )
        for one in phases
    )
    yield from aligned([(*header, "margin lost per kW", "per kVAr"), *rows], {0})


def _sensitivity(value: float | None) -> str:
    """A bus that cannot affect the nose is left with rounding noise, such as 6e-68."""
    return figure_text(0.0 if value is not None and abs(value) < 1e-15 else value, ".4g")


def _profile_cells(row: RowFigures) -> tuple[str, ...]:
    return (
        row.time,
        f"{row.load_mw:.5g}",
        figure_text(row.min_voltage_pu, ".4f") if row.solved else "collapsed",
        figure_text(row.margin_percent, ".2f") if row.outcome == "found" else row.outcome,
        figure_text(row.margin_mw, ".5g"),
        figure_text(row.voltage_headroom_percent, ".2f"),
        row.weakest_bus or "-",
    )


def _facts(facts: Iterable[tuple[str, str]]) -> Iterator[str]:
    return (f"{name:<18}{value}" for name, value in facts)
