"""The one table of indices. The command, the comparison and the manual are made from it."""

from __future__ import annotations

import math
from collections.abc import Collection

from nosepoint.analysis.indices import buses, jacobian, lines, measured, radial, solvability
from nosepoint.analysis.indices.definition import Index
from nosepoint.grid.bounds import VSIA_THRESHOLD
from nosepoint.grid.errors import InputError, listing

_DETERMINANT = "Aolaritei, Bolognani and Dörfler (2017)"
_SURVEY = "Index survey, eq. "
_LINE_ENDS = "phasors at both ends of a line, its impedance"
_BRANCH = "a bus's feeding line: V_s, P, Q, R, X"
_METER = "a sequence of V and I at a load"
_STILL = "no load grows at a bus whose voltage is free"
_NO_REACTANCE = "no line has a positive reactance"
_UNMOVED = "the growth moves no voltage"

# fmt: off
GROUPS = {
    "Determinant and solvability": (
        Index(
            "vsi", "Exact determinant index", radial.vsi,
            "ln det J / n", _DETERMINANT, "v, p, q, ℓ of every line",
            "Radial feeders. By bus: the pivot.",
            critical=-math.inf, rises=False, threshold=VSIA_THRESHOLD,
        ),
        Index(
            "vsia", "Approximate determinant index", radial.vsia,
            "mean of ln φ′_jj", _DETERMINANT, "v, p, q, ℓ of every line",
            "Radial feeders. Finite at the nose, and often above −0.8 there. By bus: φ′_jj.",
            critical=VSIA_THRESHOLD, rises=False, threshold=VSIA_THRESHOLD,
        ),
        Index(
            "bolognani", "Bolognani-Zampieri condition", solvability.bolognani,
            "V₀² − 4·‖Z‖*·‖s‖₂", "Bolognani and Zampieri (2016)", "Z, powers",
            "Constant-power loads, no regulator. Sufficient: above 0 a solution exists.",
            critical=0, rises=False, threshold=0,
        ),
        Index(
            "wang", "Wang condition", solvability.wang,
            "|V_i| / Σ_j |Z_ij·I_j|", "Wang et al. (2016), as used by Aolaritei et al. (derived)",
            "Z, all phasors",
            "Constant-power loads, no regulator. Sufficient: above 1 the solution is not a fold.",
            critical=1, rises=False, threshold=1,
        ),
        Index(
            "reactive_stress", "Reactive stress", solvability.reactive_stress,
            "‖Q_crit⁻¹·Q_L‖∞", "Simpson-Porco, Dörfler and Bullo (2016)",
            "susceptances, angles, Q",
            "Proved for lossless lines at fixed angles. Else the nose may be either side of 1.",
            critical=1, rises=True, threshold=1,
        ),
    ),
    "Nodes of a radial feeder": (
        Index(
            "chakravorty_das", "Chakravorty-Das index", radial.chakravorty_das,
            "V_s⁴ − 4(PX − QR)² − 4(PR + QX)·V_s²", "Chakravorty and Das (2001)", _BRANCH,
            "Radial feeders. About V_r⁴ on short lines, so above 0 at the nose.",
            critical=0, rises=False,
        ),
        Index(
            "node_index", "Node index", radial.node_index,
            "(V_s² − 2(PR + QX))² − |Z|²(P² + Q²)", "Node index paper, eq. 16 (derived)", _BRANCH,
            "Radial feeders. About V_r⁴; above 0 at the nose, even of two buses.",
            critical=0, rises=False,
        ),
    ),
    "Lines": (
        Index(
            "lmn", "Lmn", lines.lmn,
            "4XQ / (V_s·sin(θ − δ))²", _SURVEY + "3.31", _LINE_ENDS,
            "X > 0. Sees only Q: 0 at unity power factor, negative if Q flows against P.",
            critical=1, rises=True, element="line", undefined=_NO_REACTANCE,
        ),
        Index(
            "fvsi", "Fast voltage stability index", lines.fvsi,
            "4|Z|²Q / (V_s²·X)", _SURVEY + "3.37", _LINE_ENDS,
            "X > 0 and δ near 0. Sees only Q.",
            critical=1, rises=True, element="line", undefined=_NO_REACTANCE,
        ),
        Index(
            "fvsi_exact", "FVSI at any angle", lines.fvsi_exact,
            "4|Z|²QX / (V_s·(X·cos δ − R·sin δ))²", _SURVEY + "3.35", _LINE_ENDS,
            "X > 0. Algebraically the same as Lmn.",
            critical=1, rises=True, element="line", undefined=_NO_REACTANCE,
        ),
        Index(
            "lqp", "LQP", lines.lqp,
            "4(X/V_s²)·(X·P_s²/V_s² + Q)", _SURVEY + "3.32", _LINE_ENDS,
            "X > 0. Exact for a lossless line.",
            critical=1, rises=True, element="line", undefined=_NO_REACTANCE,
        ),
        Index(
            "lvsi", "Line voltage stability index", lines.lvsi,
            "4RP / (V_s·cos(θ − δ))²", "Index survey, section 3.2.2.2", _LINE_ENDS,
            "R > 0. A healthy line with R ≪ X passes through 1 at a small angle.",
            critical=1, rises=True, element="line", undefined="no line has resistance",
        ),
        Index(
            "vcpi_p", "VCPI of power", lines.vcpi_p,
            "4|Z||S|·cos²((θ − φ)/2) / V_s²", _SURVEY + "3.38", _LINE_ENDS,
            "Exact for one line from a stiff source; under 1 at the nose of several in series.",
            critical=1, rises=True, element="line",
        ),
        Index(
            "vcpi_l", "VCPI of losses", lines.vcpi_l,
            "4|Z·I|²·cos²((θ − φ)/2) / V_s²", "Index survey, section 6.4 (derived)", _LINE_ENDS,
            "As VCPI of power, but it goes on rising past the line's own nose.",
            critical=1, rises=True, element="line",
        ),
    ),
    "Buses and the Jacobian": (
        Index(
            "l_index", "L-index", buses.l_index,
            "|1 − w/V|", _SURVEY + "3.8", "Y, all phasors",
            "Exact for one load behind generators whose phasors stay fixed.",
            critical=1, rises=True,
        ),
        Index(
            "vci", "Voltage collapse index", measured.vci,
            "1 + I·ΔV / (V·ΔI)", _SURVEY + "3.18, with α = 1", "two samples of |V| and |I|",
            "Buses whose load is changing.",
            critical=0, rises=False, undefined=_STILL,
        ),
        Index(
            "si", "Stability index", buses.si,
            "2V_s²V_r² − V_r⁴ − 2V_r²(PR + QX) − |Z|²(P² + Q²)", _SURVEY + "3.19", _LINE_ENDS,
            "Meant for radial feeders. At any solution it equals V_s²·V_r², so it is never 0.",
            critical=0, rises=False,
        ),
        Index(
            "v_over_v0", "V/V0", buses.v_over_v0,
            "V / V at no load", "Index survey, section 3.1.4", "two power flows",
            "A map of weak spots. It is 0.5 or more at the nose of two buses.",
            critical=0, rises=False,
        ),
        Index(
            "min_eigenvalue", "Smallest eigenvalue of J_R", jacobian.min_eigenvalue,
            "eigenvalue of J_QV − J_Qθ·J_Pθ⁻¹·J_PV nearest 0", _SURVEY + "2.5", "Jacobian",
            "Per unit, so it depends on the base power. By bus: the participation factor.",
            critical=0, rises=False,
        ),
        Index(
            "min_singular_value", "Smallest singular value of J", jacobian.min_singular_value,
            "σ_min(J)", "Index survey, section 3.1", "Jacobian",
            "Per unit. Flat until close to the nose. By bus: the right singular vector.",
            critical=0, rises=False,
        ),
        Index(
            "test_function", "Test function", jacobian.test_function,
            "|e_cᵀ·J·J_cc⁻¹·e_c|", _SURVEY + "3.3", "Jacobian",
            "Per unit. Jumps when the critical bus c changes. By bus: the right singular vector.",
            critical=0, rises=False,
        ),
        Index(
            "second_order", "Second-order index", jacobian.second_order,
            "−σ_min / (dσ_min/dλ)", _SURVEY + "3.5, times i₀", "Jacobian, direction",
            "While σ_min falls. Near the nose it is twice the growth in λ that is left.",
            critical=0, rises=False,
        ),
        Index(
            "tangent_vector", "Tangent vector index", jacobian.tangent_vector,
            "1 / |dV/dλ|", _SURVEY + "3.6", "Jacobian, direction",
            "Its scale is that of the direction.",
            critical=0, rises=False, undefined=_UNMOVED,
        ),
    ),
    "Phasor measurements": (
        Index(
            "thevenin", "Thevenin tracking", measured.thevenin,
            "|Z_th| / |Z_load|", _SURVEY + "4.13 to 4.15", _METER,
            "Buses whose load is changing. Z_th also takes in the growth of the other loads.",
            critical=1, rises=True, undefined=_STILL,
        ),
        Index(
            "power_margin", "Thevenin power margin, MVA", measured.power_margin,
            "(V − |Z_th|·I)² / (4|Z_th|)", _SURVEY + "4.33", _METER,
            "As Thevenin tracking. When all loads grow, the smallest load has the least margin.",
            critical=0, rises=False, undefined=_STILL,
        ),
        Index(
            "corridor", "Corridor margin, %", measured.corridor,
            "100·(1 − |Z_th| / |Z_load|)", _SURVEY + "4.16 to 4.23", "V and I at both ends, once",
            "Each line as a corridor from a stiff source (Z_g = 0).",
            critical=0, rises=False, element="line", undefined="no line carries current",
        ),
        Index(
            "vslbi", "Load bus index", measured.vslbi,
            "V / |Z_th·I|", _SURVEY + "4.34", _METER,
            "The reciprocal of Thevenin tracking.",
            critical=1, rises=False, undefined=_STILL,
        ),
        Index(
            "sdc", "S difference criterion", measured.sdc,
            "|1 + ΔV·I* / (V·ΔI*)|", _SURVEY + "4.39", "two samples of V and I at a line's end",
            "Lines whose flow is changing. Near 0 at any load on a line to loads that stand still.",
            critical=0, rises=False, element="line", undefined="no line's flow changes",
        ),
        Index(
            "sensitivity", "Reactive generation sensitivity", jacobian.sensitivity,
            "dΣQ_generated / dQ_load", _SURVEY + "4.41", "all phasors, Jacobian",
            "About 1 at no load. It changes sign through infinity at the nose.",
            critical=math.inf, rises=True,
        ),
        Index(
            "voltage_drop", "Voltage-drop index", buses.voltage_drop,
            "V / Σ|ΔV| to the nearest generator", _SURVEY + "4.42", "all phasors",
            "Takes the nearest regulating generator for the Thevenin source.",
            critical=1, rises=False, undefined="no line carries current",
        ),
        Index(
            "bus_vcpi", "Bus VCPI", buses.bus_vcpi,
            "|1 − Σ Y_km·V_m / (V_k·Σ Y_km)|", _SURVEY + "4.43", "Y, the neighbours' phasors",
            "Sees only a bus's own load against its own lines, so it is small on a feeder.",
            critical=1, rises=True,
        ),
        Index(
            "mvsi", "Margin index", buses.mvsi,
            "least of 1 − P/P_max, 1 − Q/Q_max, 1 − S/S_max", _SURVEY + "4.45 to 4.58",
            "Z, all phasors",
            "Neglects resistance, and holds the other loads' currents fixed.",
            critical=0, rises=False, undefined="no load is fed through a reactance",
        ),
    ),
}
# fmt: on

INDICES = {index.name: index for group in GROUPS.values() for index in group}


def chosen(names: Collection[str] | None) -> list[Index]:
    """The indices of these names, or all. A lone name is one index."""
    wanted = list(INDICES if names is None else [names] if isinstance(names, str) else names)
    wanted = [str(name).lower() for name in wanted]
    if unknown := [name for name in wanted if name not in INDICES]:
        raise InputError(f"there is no index {listing(unknown)}; choose from {', '.join(INDICES)}")
    return [INDICES[name] for name in dict.fromkeys(wanted)]
