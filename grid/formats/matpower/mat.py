"""Reads a MATPOWER case from a ``.mat`` file, with SciPy, in a child process."""

from __future__ import annotations

import importlib
import io
from typing import Any

from nosepoint.grid.errors import InputError, listing
from nosepoint.grid.formats import child
from nosepoint.grid.formats.matlab.values import MAX_CELLS
from nosepoint.grid.formats.matpower.case import POWERMODELS, REQUIRED, Case, complete


def read_mat(data: bytes, where: str) -> Case:
    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"{where}: a version 7.3 MAT-file; in MATLAB, save it with '-v7'")
    return complete(Case(**child.ask(__name__, data, where, "SciPy's MAT reader")), where)


def _fields(data: bytes) -> dict[str, Any]:
    variables = importlib.import_module("scipy.io").loadmat(io.BytesIO(data))
    cases = {
        name: {field: value[field].item() for field in value.dtype.names}
        for name, value in variables.items()
        if "bus" in (getattr(getattr(value, "dtype", None), "names", None) or ())
        and value.size == 1
    }
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(f"{{file}}: it holds several cases ({listing(cases)}); name one 'mpc'")
    loose = {
        name: variables[name]
        for name in (*REQUIRED, "gencost", "dcline", *POWERMODELS)
        if name in variables
    }
    return cases.get("mpc") or next(iter(cases.values()), loose)


def _extract(data: bytes) -> dict[str, Any]:
    case: dict[str, Any] = {"matrices": {}, "texts": {}, "others": []}
    for name, value in _fields(data).items():
        if hasattr(value, "toarray") and value.shape[0] * value.shape[1] <= MAX_CELLS:
            value = value.toarray()
        if value.size > MAX_CELLS:
            raise InputError(f"{{file}}: mpc.{name} has more than {MAX_CELLS:,} cells")
        if not hasattr(value, "flat"):
            case["others"].append(name)
        elif not value.size or (value.dtype.kind in "fiub" and value.ndim == 2):
            case["matrices"][name] = value.astype(float).tolist() if value.size else []
        elif value.dtype.kind == "U":
            case["texts"][name] = value.ravel().tolist()
        elif value.dtype.kind == "O" and all(cell.dtype.kind == "U" for cell in value.flat):
            case["texts"][name] = ["".join(cell.ravel()) for cell in value.flat]
        else:
            case["others"].append(name)
    return case


if __name__ == "__main__":
    child.serve(_extract)
