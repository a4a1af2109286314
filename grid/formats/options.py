"""What a user may tell a reader about a file that does not say it itself."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

from nosepoint.grid.errors import InputError


def descriptions(columns: str | Sequence[str] | None) -> tuple[str, ...]:
    """One text for each table. A list holds the names of columns, or such texts."""
    given = [] if columns is None else [columns] if isinstance(columns, str) else columns
    if not isinstance(given, Sequence) or not all(isinstance(each, str) for each in given):
        raise InputError(f"columns must be text such as 'from, to, R (ohm)', not {columns!r:.40}")
    text = (";" if all("," in each for each in given) else ",").join(given)
    return tuple(part for part in text.split(";") if part.strip())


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
    columns: tuple[str, ...] = ()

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
        for name in ("base_kv", "base_mva", "source", "sheet", "bus_table", "columns"):
            if getattr(self, name):
                flag = "--" + name.replace("_", "-")
                raise InputError(f"{where}: {flag} is for CSV and xlsx tables, and this is {kind}")
