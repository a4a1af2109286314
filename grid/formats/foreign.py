"""Names the formats that are not read, each with a way to one that is."""

from __future__ import annotations

import io
import re
import zipfile

from nosepoint.grid.errors import InputError

_DITTO = "convert it to OpenDSS with NREL's DiTTo"
_POWSYBL = "pypowsybl converts it: pypowsybl.network.load(FILE).save('case.mat', 'MATPOWER')"
_AS_RAW = "export it from there as PSS/E raw, version 30 to 35"
_CIM = (
    "a CIM model",
    "convert CGMES with pandapower's from_cim and to_json, or use CIMHub for OpenDSS",
)
_SQLITE = "pandapower's opens with from_sqlite; save it with to_json. From other tools, export CSV"

# What it is and the way out, then its suffixes, and a pattern for the start of its content.
_FORMATS: tuple[tuple[str, str, str, bytes], ...] = (
    (*_CIM, ".rdf .cim", rb"\A\s*<(?s:.*)iec\.ch/TC57"),
    ("a PowSyBl network", _POWSYBL, ".xiidm .iidm .jiidm .biidm", rb"\A\s*<(?s:.*)/schema/iidm/"),
    ("a UCTE file", _POWSYBL, ".uct .ucte", rb"\A##C \d{4}\."),
    ("an IEEE common format file", "MATPOWER's cdf2mpc converts it", ".cdf", rb"^BUS DATA FOLLOWS"),
    ("a CYME file", f"export it as ASCII, and {_DITTO}", ".sxst .xst", rb"^CYME\w*_VERSION\s*="),
    (
        "an Access database, as of Synergi or CYME",
        _DITTO,
        ".mdb .accdb",
        rb"\A.{4}Standard (?:Jet|ACE) DB",
    ),
    ("a GridLAB-D model", _DITTO, ".glm", rb"^\s*(?:module powerflow\b|object \w+(?::\d+)?\s*\{)"),
    (
        "a PowerFactory file",
        f"{_AS_RAW}, or use pandapower's from_pfd",
        ".pfd .dgs .dz",
        rb"^\$\$(?:General|ElmTerm);",
    ),
    ("a PSS/E rawx file", f"in PSS/E, save it as raw; or {_POWSYBL}", ".rawx", rb'"caseid"\s*:'),
    ("a PSS/E or PSLF saved case", _AS_RAW, ".sav", rb"\AFuP_pHyS"),
    ("a PSLF file", _AS_RAW, ".epc", rb"^solution parameters\s*$"),
    ("a PowerWorld file", _AS_RAW, ".pwb .pwd .aux", rb"^DATA \((?i:bus|sim_solution)"),
    ("an ETAP project", _AS_RAW, ".oti .etap", b""),
    ("a PSS SINCAL project", _AS_RAW, ".sin", b""),
    ("a NEPLAN project", _AS_RAW, ".nepprj", b""),
    ("a VeraGrid (GridCal) file", _AS_RAW, ".gridcal .veragrid", b""),
    ("a Vision file", "power-grid-model-io converts its Excel export to JSON", ".vnf .gnf", b""),
    (
        "a netCDF or HDF5 file",
        "if it is PyPSA's, write it with export_to_csv_folder",
        ".nc .h5",
        rb"\A(?:\x89HDF|CDF[\x01\x02])",
    ),
    ("an SQLite database", _SQLITE, "", rb"\ASQLite format 3"),
)


def refuse(data: bytes, where: str, suffix: str = "") -> None:
    """Raise if the content, or else the suffix, is that of such a format."""
    start = _start(data)
    found = [row for row in _FORMATS if row[3] and re.search(row[3], start, re.MULTILINE)]
    for kind, way, *_ in found or [row for row in _FORMATS if suffix.lower() in row[2].split()]:
        raise InputError(f"{where}: {kind}, which nosepoint does not read; {way}")


def refuse_json(document: object, where: str) -> None:
    keys = document.keys() if isinstance(document, dict) else ()
    if "per_unit" in keys and "bus" in keys:
        raise InputError(
            f"{where}: PowerModels' JSON, which nosepoint does not read; write it with "
            "export_matpower"
        )


def _start(data: bytes) -> bytes:
    """CIM comes zipped, so an archive's start is that of its first XML file."""
    if not data.startswith(b"PK\x03\x04"):
        return data[:20_000].removeprefix(b"\xef\xbb\xbf")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            name = next(name for name in archive.namelist() if name.lower().endswith(".xml"))
            with archive.open(name) as member:
                return member.read(20_000).removeprefix(b"\xef\xbb\xbf")
    except Exception:  # zipfile raises all kinds on a damaged archive, which is then nobody's
        return b""
