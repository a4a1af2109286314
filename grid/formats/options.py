"""What a user may tell a reader about a file that does not say it itself."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real

from nosepoint.grid.errors import InputError


@dataclass(frozen=True, slots=True)
class Options:
    """The keyword arguments of ``load``, which describes them."""

    base_kv: float | None = None
    base_mva: float | None = None
    source: tuple[str, ...] = ()
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    bus_table: str | None = None
    balanced: bool = False

    def __post_init__(self) -> None:
        for name in ("base_kv", "base_mva"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and 1e-6 <= float(value) <= 1e6):
                raise InputError(f"{name} must be a number from 1e-6 to 1e6, not {value!r:.40}")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {self.decimal!r}")

    def refuse_table_options(self, where: str, kind: str) -> None:
        """An option that would have no effect is a mistake worth hearing of.

        ``decimal`` passes, since it may be meant for a profile.
        """
        for name in ("base_kv", "base_mva", "source", "sheet", "bus_table"):
            if getattr(self, name):
                flag = "--" + name.replace("_", "-")
                raise InputError(f"{where}: {flag} is for CSV and xlsx tables, and this is {kind}")
