"""Recognises what a feeder argument is, and hands it to its reader.

Readers are imported when needed, so that a bundled or JSON feeder costs an agent nothing.
"""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from nosepoint.grid import collector
from nosepoint.grid.errors import InputError, listing
from nosepoint.grid.formats import files, foreign, native, summary
from nosepoint.grid.formats.options import Options, descriptions
from nosepoint.grid.model import Feeder
from nosepoint.grid.topology import require_connected

BUNDLED = ("ieee13", "ieee33", "ieee69")
MAX_FOLDER_FILES = 20

_JSON = re.compile(r'\s*+(?:(?://|```)[^\n]*+\s++)*+(?:\{|\[\s*+[\[{"\]])')
_MATLAB = re.compile(
    r"^[ \t]*+(?:function\b[^\n=]{0,200}=|(?:mpc\.\w+|baseMVA)[ \t]*+=)", re.MULTILINE
)
_OPENDSS = re.compile(
    r"^[ \t]*+(?:new[ \t]++(?:object=)?\"?\w++\.|(?:redirect|compile)[ \t]++\S++[^\n,;]*+$)",
    re.MULTILINE | re.IGNORECASE,
)
_CIRCUIT = re.compile(
    rb'^[ \t\x80-\xff]*+new[ \t]++(?:object[ \t]*+=[ \t]*+)?"?circuit\.',
    re.MULTILINE | re.IGNORECASE,
)
# PSS/E's first line, two titles, then a bus with its quoted name or the system-wide data.
_RAW = re.compile(
    r"\s*+(?:@![^\n]*+\s++)*+[01][ \t]*+[, \t][ \t]*+\d[^\n]*+\n(?:[^\n]*+\n){2}\s*+"
    r"(?:0[ \t]*+/[^\n]*+\s++)?(?:@!|GENERAL,|"
    r"\d++[ \t,]++(?:'[^'\n]*+'|\"[^\"\n]*+\")[ \t,]++[\d.]++[ \t,]++[1-4]\b)"
)
_CASE_NAME = re.compile(r"(case_?\w{1,40})(?:\.m)?")
_PICKLE = re.compile(rb"\x80[\x02-\x05]|\(dp\d|ccopy_reg\n|cpandapower")


def load(
    feeder: str | os.PathLike[str] | Mapping[str, Any] | Feeder = "ieee33",
    *,
    base_kv: float | None = None,
    base_mva: float | None = None,
    source: str | int | Sequence[str | int] | None = None,
    source_voltage_pu: float | None = None,
    bus_table: str | os.PathLike[str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    balanced: bool = False,
    columns: str | Sequence[str] | None = None,
) -> Feeder:
    """Read a feeder: a bundled one, ``"matpower:NAME"``, a file, or an object.

    ``"ieee33"``, ``"ieee69"`` and the unbalanced ``"ieee13"`` are bundled.
    An object is a pandapower net or a PYPOWER case.
    A file may be nosepoint JSON, MATPOWER (``.m``, ``.mat``), pandapower (JSON, xlsx), PSS/E raw,
    a PyPSA folder, power-grid-model JSON, CSV, xlsx or OpenDSS.
    ``Feeder.notes`` says what was read, merged or approximated. An unbalanced feeder
    keeps its phases, in ``Feeder.circuit``; ``balanced`` gives its balanced equivalent alone.

    ``source_voltage_pu`` holds every source at that voltage, and ``encoding`` names the code page
    of a file that is not Unicode. The rest are for tables: ``base_kv`` (line to line) for ohms,
    ``base_mva`` for per unit, ``source`` for the source bus or buses, ``bus_table`` for loads in a
    second file, ``sheet`` for one sheet of a workbook, ``decimal`` (``"."`` or ``","``) where
    ``1,234`` is ambiguous, and ``columns``, as ``"from, to, R (ohm), X (ohm), P (kW), Q (kVAr)"``,
    where a header is missing or unclear; ``;`` parts those of several tables.

    Raises ``InputError`` for a bad file, an island, a missing source, or equipment that is not
    modelled. A meshed grid is accepted.
    """
    given = () if source is None else source if isinstance(source, list | tuple) else (source,)
    second = None if bus_table is None else os.fspath(bus_table)
    sources = tuple(map(str, given))
    options = Options(base_kv, base_mva, sources, decimal, encoding, sheet, second, balanced)
    options = replace(options, columns=descriptions(columns))
    if isinstance(feeder, Feeder):
        options.refuse_table_options(feeder.name, "a feeder already")
        result = feeder
    elif isinstance(feeder, str | os.PathLike):
        result = _from_name(os.fspath(feeder), options)
    else:
        result = _from_object(feeder, options)
    require_connected(result)
    result = result.balanced() if balanced else result
    return result if source_voltage_pu is None else _held_at(result, source_voltage_pu)


def _held_at(feeder: Feeder, voltage_pu: float) -> Feeder:
    buses = {source.bus for source in feeder.sources}
    circuit = feeder.circuit and replace(
        feeder.circuit,
        sources=tuple(replace(source, voltage_pu=voltage_pu) for source in feeder.circuit.sources),
    )
    held = replace(
        feeder,
        circuit=circuit,
        sources=tuple(replace(source, voltage_pu=voltage_pu) for source in feeder.sources),
        generators=tuple(
            replace(unit, voltage_pu=voltage_pu) if unit.voltage_pu and unit.bus in buses else unit
            for unit in feeder.generators
        ),
    )
    outdated = set(summary.source_doubts(feeder))
    notes = (note for note in feeder.notes if note not in outdated)
    return replace(held, notes=(*notes, *summary.source_doubts(held)))


def _summarised(feeder: Feeder, kind: str) -> Feeder:
    notes = (summary.headline(feeder, kind), *feeder.notes, *summary.doubts(feeder))
    return replace(feeder, notes=notes)


def _from_object(value: Any, options: Options) -> Feeder:
    from nosepoint.grid.formats.pandapower import net

    if isinstance(value, Mapping) and "baseMVA" in value:
        return _from_case(value, "pypower", "the PYPOWER case", options)
    if not net.is_net(value):
        raise InputError(
            "expected a name, a path, a pandapower net or a PYPOWER case, "
            f"not {type(value).__name__}"
        )
    name = value.get("name")
    name = name if isinstance(name, str) and name.strip() else "pandapower"
    return _from_net(value, name, name, options)


def _from_net(entries: Mapping[str, Any], name: str, where: str, options: Options) -> Feeder:
    from nosepoint.grid.formats.pandapower import net, reader

    options.refuse_table_options(where, "a pandapower net")
    found = reader.read(net.Net(entries, where), name, options.balanced)
    return _summarised(found, "a pandapower net")


def _from_name(where: str, options: Options) -> Feeder:
    path = Path(where)
    if where in BUNDLED:
        path = Path(__file__).with_name("data") / f"{where}.json"
    elif where.startswith("matpower:"):
        from nosepoint.grid.formats.matpower.case import packaged_case

        path = packaged_case(where.removeprefix("matpower:"))
    elif not where or not os.path.exists(path):
        case = _CASE_NAME.fullmatch(where)
        raise InputError(
            f"{where or repr(where)}: no such file; a feeder is a file, {listing(BUNDLED)} "
            "or matpower:NAME" + (f". For MATPOWER's own, write matpower:{case[1]}" if case else "")
        )
    elif path.is_dir():
        return _from_folder(path, options)
    try:
        return _from_file(path, where, options)
    except InputError:
        foreign.refuse(files.read_bytes(path) if path.is_file() else b"", where, path.suffix)
        raise


def _from_folder(folder: Path, options: Options) -> Feeder:
    """Its tables, or else the one OpenDSS circuit in it, whose CSV files are shapes and maps."""
    from nosepoint.grid.formats import pypsa

    if pypsa.is_export(folder):
        options.refuse_table_options(str(folder), "a PyPSA folder")
        return _summarised(pypsa.read(folder, options.encoding), "a PyPSA network")
    try:
        return _from_csv_files(folder, options)
    except InputError:
        masters = [path for path in _files(folder, ".dss") if _starts_a_circuit(path)]
        if not masters:
            for path in _files(folder, ".xml")[:1]:
                foreign.refuse(files.read_bytes(path), str(folder))
            raise
    if len(masters) > 1:
        names = listing(path.name for path in masters)
        raise InputError(f"{folder}: holds several OpenDSS circuits; name one of {names}")
    return _from_file(masters[0], str(masters[0]), options)


def _files(folder: Path, suffix: str) -> list[Path]:
    named = (path for path in folder.glob("[!.]*") if path.suffix.lower() == suffix)
    return sorted(path for path in named if path.is_file())


def _starts_a_circuit(path: Path) -> bool:
    return bool(_CIRCUIT.search(files.read_bytes(path).replace(b"\0", b"")))  # UTF-16 too


def _from_csv_files(folder: Path, options: Options) -> Feeder:
    kinds = () if _files(folder, ".dss") else (".xlsx", ".xls", ".tsv", ".txt", ".dat")
    paths = _files(folder, ".csv") or [path for kind in kinds for path in _files(folder, kind)]
    if not 0 < len(paths) <= MAX_FOLDER_FILES:
        raise InputError(
            f"{folder}: a folder must hold 1 to {MAX_FOLDER_FILES} CSV files, not {len(paths)}"
        )
    contents = {str(path): files.read_bytes(path) for path in paths}
    return _from_tables(contents, folder.resolve().name, str(folder), options)


def _from_file(path: Path, where: str, options: Options) -> Feeder:
    data = files.read_bytes(path)
    if _PICKLE.match(data):
        raise InputError(
            f"{where}: a pickle, which could run code when read; save it with pandapower.to_json"
        )
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _from_tables({where: data}, path.stem, where, options)
    if data.startswith(b"MATLAB") and data[126:128] in (b"IM", b"MI"):
        return _from_case(data, path.stem, where, options)
    text, guessed = files.decode(data, where, options.encoding, stray_nul=_is_dss(path))
    if not text.strip():
        raise InputError(f"{where}: the file is empty")
    if _JSON.match(text):
        if guessed:
            raise InputError(f"{where}: JSON that is not UTF-8; name its code page with --encoding")
        return _from_json(text, path.stem, where, options)
    if _RAW.match(text) or (path.suffix.lower() == ".raw" and re.match(r"\s*+(?:,|[01@]\W)", text)):
        from nosepoint.grid.formats.psse import reader as raw_reader

        options.refuse_table_options(where, "a PSS/E raw file")
        return _summarised(raw_reader.read(text, path.stem, where), "a PSS/E case")
    foreign.refuse(data, where)
    if _MATLAB.search(text) and not _assigns_tables(text):
        return _from_case(text, path.stem, where, options)
    if _OPENDSS.search(text) or _is_dss(path):
        from nosepoint.grid.formats.opendss import reader

        options.refuse_table_options(where, "an OpenDSS script")
        with collector.paused():
            found = reader.read(text, path, options.encoding, options.balanced)
            return _summarised(found, "an OpenDSS circuit")
    return _from_tables({where: data}, path.stem, where, options)


def _assigns_tables(text: str) -> bool:
    from nosepoint.grid.formats.tables import scripts

    return scripts.is_script(text)


def _is_dss(path: Path) -> bool:
    return path.suffix.lower() == ".dss"


def _from_json(text: str, name: str, where: str, options: Options) -> Feeder:
    document = native.parse_json(text, where)
    if isinstance(document, dict) and document.get("format") == native.FORMAT:
        options.refuse_table_options(where, "a nosepoint feeder")
        stored = native.read(document, name, where)
        doubts = [note for note in summary.limit_doubts(stored) if note not in stored.notes]
        return replace(stored, notes=(*stored.notes, *doubts)) if doubts else stored
    from nosepoint.grid.formats import grid_model
    from nosepoint.grid.formats.pandapower import net

    if entries := net.json_entries(document, where):
        return _from_net(entries, name, where, options)
    if grid_model.is_dataset(document):
        options.refuse_table_options(where, "a power-grid-model input")
        return _summarised(grid_model.read(document, name, where), "a power-grid-model input")
    foreign.refuse_json(document, where)
    raise InputError(
        f"{where}: JSON, but neither a pandapower net, nor a power-grid-model input, "
        f'nor marked "format": "{native.FORMAT}"'
    )


def _from_case(
    content: str | bytes | Mapping[str, Any], name: str, where: str, options: Options
) -> Feeder:
    from nosepoint.grid.formats.matpower import case, mat, reader

    options.refuse_table_options(where, "a MATPOWER case")
    if isinstance(content, str):
        found = case.read_m(content, where)
    elif isinstance(content, bytes):
        found = mat.read_mat(content, where)
    else:
        found = case.read_dict(content, where)
    return _summarised(reader.read(found, name, where), "a MATPOWER case")


def _from_tables(contents: dict[str, bytes], name: str, where: str, options: Options) -> Feeder:
    from nosepoint.grid.formats.pandapower import workbook
    from nosepoint.grid.formats.tables import reader, scripts

    found = []
    for place, data in contents.items():
        found += scripts.sheets_of(data, place, options.encoding, options.sheet)
    if entries := workbook.entries(found):
        return _from_net(entries, name, where, options)
    if options.bus_table:
        data = files.read_bytes(Path(options.bus_table))
        found += scripts.sheets_of(data, options.bus_table, options.encoding, None)
    return _summarised(reader.read(found, name, where, options), "a table")
