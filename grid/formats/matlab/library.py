"""The functions and constants that a case file may use."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from nosepoint.grid.formats.matlab.values import (
    Matrix,
    NotUnderstoodError,
    binary,
    check_size,
    row_of,
    scalar,
)


def _numbered(names: str, order: str = "") -> dict[str, int]:
    numbers = {name: k for k, name in enumerate(names.split(), 1)}
    return {name: numbers[name] for name in order.split() or numbers}


_FLOWS = "PF QF PT QT MU_SF MU_ST"
_BRANCH = "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS"
_GEN = "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN"
_CURVE = "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF"
_PRICES = "MU_PMAX MU_PMIN MU_QMAX MU_QMIN"

# MATPOWER's column numbers, in the order in which each function returns them.
INDEX_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered(
        "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
        "LAM_P LAM_Q MU_VMAX MU_VMIN"
    ),
    "idx_brch": _numbered(
        f"{_BRANCH} ANGMIN ANGMAX {_FLOWS} MU_ANGMIN MU_ANGMAX",
        f"{_BRANCH} {_FLOWS} ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
    ),
    "idx_gen": _numbered(f"{_GEN} {_CURVE} {_PRICES}", f"{_GEN} {_PRICES} {_CURVE}"),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}

_CONSTANTS = {
    "pi": math.pi,
    "Inf": math.inf,
    "inf": math.inf,
    "NaN": math.nan,
    "nan": math.nan,
    "eps": math.ulp(1.0),
    "true": True,
    "false": False,
}


def _round(value: float) -> float:
    """Halves go away from zero, unlike Python's."""
    whole = math.trunc(value)
    return whole + math.copysign(1, value) * (abs(value - whole) >= 0.5)


_EACH: dict[str, Callable[[float], float]] = {
    name: getattr(math, name)
    for name in ("sqrt", "exp", "log", "log10", "sin", "cos", "tan", "asin", "acos", "atan")
} | {
    "abs": abs,
    "floor": math.floor,
    "ceil": math.ceil,
    "fix": math.trunc,
    "round": _round,
    "double": float,
    "deg2rad": math.radians,
    "rad2deg": math.degrees,
    "sind": lambda value: math.sin(math.radians(value)),
    "cosd": lambda value: math.cos(math.radians(value)),
    "tand": lambda value: math.tan(math.radians(value)),
    "acosd": lambda value: math.degrees(math.acos(value)),
}
_TESTS: dict[str, Callable[[float], bool]] = {
    "isinf": math.isinf,
    "isnan": math.isnan,
    "isfinite": math.isfinite,
    "logical": bool,
    "not": lambda value: not value,
}
_REDUCTIONS: dict[str, Callable[[Sequence[float]], float]] = {
    "sum": sum,
    "min": lambda cells: min(cell for cell in cells if not math.isnan(cell)),
    "max": lambda cells: max(cell for cell in cells if not math.isnan(cell)),
    "any": any,
    "all": all,
}


def call(name: str, arguments: Sequence[Matrix]) -> Matrix:
    """The value of ``name(arguments)``."""
    if not arguments and name in _CONSTANTS:
        return scalar(_CONSTANTS[name])
    if name in ("zeros", "ones") and len(arguments) in (1, 2):
        extents = [max(int(cell), 0) for argument in arguments for cell in argument.cells[:3]]
        if len(extents) in (1, 2):
            height, width = extents[0], extents[-1]
            check_size(height, width)
            return Matrix(height, width, [float(name == "ones")] * (height * width))
    if name == "repmat" and len(arguments) in (2, 3):
        return _kron(call("ones", arguments[1:]), arguments[0])
    if len(arguments) == 1 and (result := _of_one(name, arguments[0])):
        return result
    if len(arguments) == 2:
        first, second = arguments
        if name in ("min", "max"):
            return binary(name, first, second)
        if name == "kron":
            return _kron(first, second)
        if name == "size" and second.item() in (1, 2):
            return scalar(first.height if second.item() == 1 else first.width)
    raise NotUnderstoodError(f"'{name}' is not a variable, or a call that nosepoint evaluates")


def _kron(outer: Matrix, inner: Matrix) -> Matrix:
    height, width = outer.height * inner.height, outer.width * inner.width
    check_size(height, width)
    if not (height and width):
        return Matrix(height, width, [])
    blocks = inner.rows()
    cells = [a * b for row in outer.rows() for block in blocks for a in row for b in block]
    return Matrix(height, width, cells)


def _of_one(name: str, matrix: Matrix) -> Matrix | None:
    height, width, cells = matrix.height, matrix.width, matrix.cells
    if function := _EACH.get(name) or _TESTS.get(name):
        return Matrix(height, width, [float(function(cell)) for cell in cells], name in _TESTS)
    if reduce := _REDUCTIONS.get(name):
        groups = [cells] if 1 in (height, width) or not cells else matrix.transposed().rows()
        results = [float(reduce(group)) for group in groups]
        return Matrix(1, len(results), results, name in ("any", "all"))
    if name == "find":
        found = [k + 1.0 for k, cell in enumerate(cells) if cell]
        return row_of(found) if height == 1 else Matrix(len(found), 1, found)
    return {
        "size": row_of([float(height), float(width)]),
        "numel": scalar(len(cells)),
        "length": scalar(max(height, width) if cells else 0),
        "isempty": scalar(not cells),
    }.get(name)
