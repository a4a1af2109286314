"""nosepoint: a distributed voltage-stability monitor for power distribution feeders.

The names in ``__all__`` are the public API; the subpackages are internal. Each name is imported
on first use, so that an agent process never loads numpy.
"""

from __future__ import annotations

import importlib
import os
from typing import TYPE_CHECKING

__version__ = "0.1.0"

# Where git cannot make links, it writes text files in their place. The folders are one level up.
if os.path.isfile(os.path.join(__path__[0], "agents")):
    __path__.append(os.path.dirname(__path__[0]))

if TYPE_CHECKING:
    from nosepoint.api import *  # noqa: F403


def __getattr__(name: str) -> object:
    if name.startswith("_") and name != "__all__":
        raise AttributeError(name)
    api = importlib.import_module("nosepoint.api")
    if name != "__all__" and name not in api.__all__:
        raise AttributeError(f"module 'nosepoint' has no attribute {name!r}")
    value = globals()[name] = getattr(api, name)
    return value


def __dir__() -> list[str]:
    return ["__version__", *importlib.import_module("nosepoint.api").__all__]
