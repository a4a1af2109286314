"""Regulators' and capacitors' controls, from the properties that OpenDSS gives as text."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from nosepoint.grid.formats.summary import Notes
from nosepoint.grid.phases.model import CapacitorControl, Regulator, Terminal

_NO_ELEMENT = "left out controls of elements that are disabled or not modelled"


def _phase(text: str) -> int | str:
    return int(text) if text.isdigit() else text


def _terminal(text: str) -> Terminal | None:
    bus, *conductors = text.split(".")
    return Terminal(bus, tuple(map(int, conductors)) or (1, 2, 3)) if bus else None


def regulators(found: dict[str, Any], notes: Notes) -> Iterator[Regulator]:
    for name, given in found["controls"].items():
        if not name.startswith("regcontrol."):
            continue
        element = "transformer." + given["transformer"].removeprefix("transformer.")
        if not (ranges := found["elements"].get(element, {}).get("ranges")):
            notes.add(_NO_ELEMENT, name)
            continue
        low, high, count = ranges[int(given["tapwinding"]) - 1]
        reverse = ("revvreg", "revband", "revr", "revx") if given["reversible"] == "yes" else ()
        yield Regulator(
            name,
            element,
            winding=int(given["winding"]),
            tap_winding=int(given["tapwinding"]),
            volts=float(given["vreg"]),
            band_volts=float(given["band"]),
            pt_ratio=float(given["ptratio"]),
            ct_amps=float(given["ctprim"]),
            r_volts=float(given["r"]),
            x_volts=float(given["x"]),
            z_volts=float(given["ldc_z"]),
            limit_volts=float(given["vlimit"]) or None,
            phase=_phase(given["ptphase"]),
            bus=_terminal(given["bus"]),
            bus_pt_ratio=float(given["remoteptratio"]),
            min_tap=low,
            max_tap=high,
            tap_count=count,
            max_tap_change=int(given["maxtapchange"]),
            delay_seconds=float(given["delay"]),
            reverse=tuple(float(given[key]) for key in reverse),
            reverse_kw=float(given["revthreshold"]),
        )


def capacitor_controls(found: dict[str, Any], notes: Notes) -> Iterator[CapacitorControl]:
    for name, given in found["controls"].items():
        if not name.startswith("capcontrol."):
            continue
        element = "capacitor." + given["capacitor"].removeprefix("capacitor.")
        watched = given["element"] or element
        if element not in found["elements"] or watched not in found["elements"]:
            notes.add(_NO_ELEMENT, name)
            continue
        override = ("vmin", "vmax") if given["voltoverride"] == "yes" else ()
        yield CapacitorControl(
            name,
            element,
            watched.removeprefix("line."),
            terminal=int(given["terminal"]),
            quantity=given["type"],
            on=float(given["onsetting"]),
            off=float(given["offsetting"]),
            pt_ratio=float(given["ptratio"]),
            ct_ratio=float(given["ctratio"]),
            pt_phase=_phase(given["ptphase"]),
            ct_phase=_phase(given["ctphase"]),
            override_volts=tuple(float(given[key]) for key in override),
            override_bus=_terminal(given["vbus"]),
            on_delay_seconds=float(given["delay"]),
            off_delay_seconds=float(given["delayoff"]),
        )
