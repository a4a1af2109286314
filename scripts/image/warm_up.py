"""Compile every kernel into numba's cache. One that the work below leaves out fails the build."""

import dataclasses
import importlib
import pkgutil
import sys

import nosepoint
from nosepoint.agents.formulation.zone.choice import prepare
from nosepoint.grid.compiled import Kernel, interpreted


def work() -> None:
    feeder = nosepoint.load("ieee33")
    nosepoint.power_flow(feeder)
    nosepoint.exact_vsi(feeder)
    nosepoint.find_nose(feeder)
    nosepoint.analyze(feeder)
    nosepoint.analyze(nosepoint.load("ieee13"))
    loop = nosepoint.Line("loop", "18", "33", 0.1, 0.1)
    nosepoint.analyze(dataclasses.replace(feeder, lines=(*feeder.lines, loop)))
    prepare(2, radial=True)
    prepare(2, radial=False)


def uncompiled() -> list[str]:
    names = [module.name for module in pkgutil.walk_packages(nosepoint.__path__, "nosepoint.")]
    modules = [importlib.import_module(name) for name in names if not name.endswith("__main__")]
    return [
        f"{module.__name__}.{name}"
        for module in modules
        for name, value in vars(module).items()
        if isinstance(value, Kernel) and not value.compiled
    ]


if __name__ == "__main__":
    with interpreted(False):
        work()
    if left := uncompiled():
        sys.exit(f"{__file__} does not run {', '.join(left)}")
