import contextlib
import functools
import math
import zipfile

import openpyxl
import pytest
from hypothesis import given

import nosepoint
from nosepoint.grid.formats.tables import sheets
from support.reading import assert_same_equipment, damaged, noted, refusal, seeded, written
from support.reference import RADIAL

HEADER = "From,To,R (ohm),X (ohm),P (kW),Q (kVAr)\n"
ROWS = "1,2,0.0922,0.047,100,60\n2,3,0.493,0.2511,1200,40.5\n2,Süd,1.381,0.1941,60,30\n"
CLEAN = HEADER + ROWS
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
LINES = "from,to,r_ohm,x_ohm\n1,2,0.0922,0.047\n2,3,0.493,0.2511\n2,Süd,1.381,0.1941\n"
BUSES = "bus,p_mw,q_mvar\n1,0,0\n2,0.1,0.06\n3,1.2,0.0405\nSüd,0.06,0.03\n"
OHM = 12.66**2
EXPECTED = nosepoint.Feeder(
    "feeder",
    1.0,
    tuple(nosepoint.Bus(bus, 12.66) for bus in ("1", "2", "3", "Süd")),
    (
        nosepoint.Line("1", "1", "2", 0.0922 / OHM, 0.047 / OHM),
        nosepoint.Line("2", "2", "3", 0.493 / OHM, 0.2511 / OHM),
        nosepoint.Line("3", "2", "Süd", 1.381 / OHM, 0.1941 / OHM),
    ),
    (nosepoint.Source("1"),),
    (
        nosepoint.Load("2", 0.1, 0.06),
        nosepoint.Load("3", 1.2, 0.0405),
        nosepoint.Load("Süd", 0.06, 0.03),
    ),
)
load = functools.partial(nosepoint.load, base_kv=12.66)


@pytest.fixture
def read(tmp_path):
    return lambda content, **options: load(written(tmp_path, content), **options)


def with_column(header, *cells):
    return "".join(f"{a},{b}\n" for a, b in zip(CLEAN.splitlines(), (header, *cells), strict=True))


def workbook(folder, **tables):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, text in tables.items():
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            sheet.append([float(c) if c[:1].isdigit() else c or None for c in line.split(",")])
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


SPELLINGS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "declared separator": "sep=;\r\n" + GERMAN,
    "grouped digits": CLEAN.replace("1200", '"1,200"'),
    "German grouped digits": GERMAN.replace("1200", "1.200"),
    "spaced digits": GERMAN.replace("1200", "1\u202f200,0"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned with spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "title, gaps, total": f"Table 1. Data, 12.66 kV\n\n,,,\n{HEADER}\n{ROWS}"
    "Total,,,,1360,130.5\nSource: us",
    "units on a second row": "From,To,R,X,P,Q\n,,(Ω),(Ω),(kW),(kVAr)\n" + ROWS,
    "grouped headers": "Bus,,Impedance,,Load at receiving end,\n"
    "From,To,R (Ω),X (Ω),P (kW),Q (kVAr)\n" + ROWS,
    "header on each page": CLEAN.replace("2,Süd", HEADER + "2,Süd"),
    "two halves": f"{HEADER[:-1]},{HEADER}"
    "1,2,0.0922,0.047,100,60,2,Süd,1.381,0.1941,60,30\n2,3,0.493,0.2511,1200,40.5",
    "a row for the source": HEADER + "-,1,-,-,0,0\n" + ROWS,
    "ids as floats": CLEAN.replace("2,3,", "2.0,3.0,"),
    "a remark column": with_column("Remark", "new", "", '"a, b"'),
    "lines, then buses": f"Line data\n{LINES}\nBus data\n{BUSES}",
}  # fmt: skip


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_other_spellings_of_a_file_give_the_same_feeder(read, spelling):
    assert_same_equipment(read(SPELLINGS[spelling]), EXPECTED)


@pytest.mark.parametrize(
    "header",
    [
        "FROM BUS,TO BUS,R[OHM],X[OHM],PL[KW],QL[KVAR]",
        "Sending end node,Receiving end node,Resistance (Ω),Reactance (Ω),"
        "Real power (kW),Reactive power (kVAR)",
        "fbus,tbus,r_ohm,x_ohm,Pd_kW,Qd_kvar",
        "fromBus,toBus,rOhm,xOhm,pKw,qKvar",
        "Bus i,Bus j,R in ohms,X in ohms,Load (kW),Load (kVAr)",
        "Send.,Recv.,R/Ω,X/Ω,kW,kVAr",
    ],
)  # fmt: skip
def test_other_headers_give_the_same_feeder(read, header):
    feeder = read(f"{header}\n{ROWS}")
    assert_same_equipment(feeder, EXPECTED)
    assert not noted(feeder, "warning")


def test_baran_and_wu_as_printed(read):
    original, rows = nosepoint.load("ieee33"), ["Branch no.," + HEADER]
    loads = {each.bus: f"{each.p_mw * 1e3:g},{each.q_mvar * 1e3:g}" for each in original.loads}
    for line in original.lines:
        series = f"{line.r_pu * OHM / 10:.4f},{line.x_pu * OHM / 10:.4f}"
        demand = loads[line.to_bus] if line.closed else "-,-"
        rows.append(f"{line.id},{line.from_bus},{line.to_bus},{series},{demand}\n")
    for text in ("".join(rows), "".join([*rows[:33], "Tie lines\n", *rows[33:]]).replace("-", "0")):
        feeder = read(text)
        assert [line.id for line in feeder.lines if not line.closed] == [
            "33",
            "34",
            "35",
            "36",
            "37",
        ]
        lowest = nosepoint.power_flow(feeder).min_voltage_pu
        assert lowest == pytest.approx(RADIAL["case33bw"]["min_voltage_pu"], abs=1e-8)


def test_units_come_from_the_headers(read):
    text = "from,to,length (m),R (ohm/km),X (ohm/mile),B (µS/km),S (MVA),pf,Imax (A),Qc (kVAr)\n"
    feeder = read(text + "a,b,500,0.4,1.609344,60,2,0.8,100,300")
    (line,), (demand,), (shunt,) = feeder.lines, feeder.loads, feeder.shunts
    assert (line.r_pu, line.x_pu, line.b_pu) == pytest.approx((0.2 / OHM, 0.5 / OHM, 30e-6 * OHM))
    assert line.rating_mva == pytest.approx(math.sqrt(3) * 1.266)
    assert (demand.p_mw, demand.q_mvar, shunt.b_mvar) == pytest.approx((1.6, 1.2, 0.3))
    feeder = read("from,to,R (p.u.),X (%),P (pu),Q (pu)\na,b,0.1,20,0.01,0.02", base_mva=100)
    assert (feeder.lines[0].r_pu, feeder.lines[0].x_pu, feeder.load_mw) == (0.1, 0.2, 1)


def test_missing_and_implausible_units_get_a_warning(read):
    feeder = read("from,to,R,X,P,Q\n" + ROWS)
    assert_same_equipment(feeder, EXPECTED)
    assert noted(feeder, "warning: columns with no unit were read as ohms: R, X")
    assert noted(read(CLEAN.replace("kW", "MW")), "check the units")
    assert noted(read(CLEAN, base_kv=12660), "is it in volts?")


def test_separate_sheets_files_and_folders(tmp_path):
    book = workbook(
        tmp_path,
        About="Our feeder",
        Buses=BUSES,
        Lines="\n" + LINES.replace("\n", "\n,").join([",", ""]),
    )
    assert_same_equipment(load(book), EXPECTED)
    lines, buses = written(tmp_path, LINES, "lines.csv"), written(tmp_path, BUSES, "buses.csv")
    assert_same_equipment(load(lines, bus_table=buses), EXPECTED)
    assert_same_equipment(load(tmp_path), EXPECTED)
    assert "--bus-table" in refusal(lines, load)


def test_a_bus_table_marks_sources_and_generators(read):
    buses = "bus_i,type,V (pu),Pd (kW),Qd (kVAr),Pg (kW)\n1,1,1,5,1,0\n"
    buses += "2,2,1.01,0,0,50\n3,3,1.03,0,0,0\nSüd,1,1,0,0,20"
    feeder = read(f"{LINES}{buses}")
    assert feeder.sources == (nosepoint.Source("3", 1.03),)
    units = [(unit.bus, unit.p_mw, unit.voltage_pu) for unit in feeder.generators]
    assert units == [("2", 0.05, 1.01), ("Süd", 0.02, None)]


def test_a_workbook_of_two_feeders_needs_a_sheet(tmp_path):
    book = workbook(tmp_path, North=CLEAN.replace("1200", "5"), South=CLEAN)
    assert "North, South each hold lines" in refusal(book, load)
    assert_same_equipment(load(book, sheet="south"), EXPECTED)


def test_a_formula_never_computed_is_not_taken_as_zero(tmp_path):
    book = workbook(tmp_path, Data=CLEAN.replace("1200", "=600*2"))
    assert "sheet Data, row 3, column P (kW): the formula '=600*2' has no value" in refusal(
        book, load
    )


def test_the_source_can_be_named(read):
    backwards = LINES.replace("2,3,", "3,2,") + BUSES
    assert "nothing feeds buses 1, 3, so the source is unclear" in refusal(backwards, read)
    assert read(backwards, source=1, source_voltage_pu=1.05).sources == (
        nosepoint.Source("1", 1.05),
    )
    assert noted(read(CLEAN, source="3"), "point towards the source")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace("0.493", "0.4g3"), "line 3, column R (ohm): '0.4g3' is not a number"),
        (CLEAN.replace("0.493", ""), "line 3, column R (ohm): it has no value"),
        (CLEAN.replace("0.493", "0,493"), "line 3: 7 cells under 6 headers"),
        (CLEAN.replace("1200", "#REF!"), "'#REF!' is not a number"),
        (CLEAN.replace("2,3,", '2,"3,'), "line 3: a quotation mark is never closed"),
        (CLEAN + "3\n", "line 5, column To: it is empty"),
        (CLEAN + "3,Süd,1,1,60,30\n", "bus Süd already has a load"),
        (CLEAN.replace("X (ohm)", "Z (ohm)"), "no column for X"),
        (with_column("Load (MW)", 1, 2, 3), "give the same quantity"),
        (with_column("Battery (kW)", 0, 50, 0), "'Battery (kW)' is not understood"),
        (with_column("Status", 1, "maybe", 1), "neither closed (1) nor open (0)"),
        (CLEAN.replace("(ohm)", "(pu)"), "--base-mva"),
        (CLEAN + BUSES, "already has a load"),
        (LINES + BUSES + "9,1,1\n", "an island"),
        ("from;to;r_ohm;x_ohm;p_kw;q_kvar\n1;2;1;2;1,200;0", "'1,200' may be 1200 or 1.2"),
        ("Dear all,\nsee attached.", "no table of lines"),
    ],
)
def test_faults_and_ambiguity_are_named(read, text, cause):
    assert cause in refusal(text, read)


def test_options_settle_ambiguity(read):
    text = "from;to;r_ohm;x_ohm;p_kw;q_kvar\n1;Юг;1;2;1,200;0".encode("cp1251")
    assert read(text, decimal=".", encoding="cp1251").loads == (nosepoint.Load("Юг", 1.2, 0),)
    assert noted(read(text, decimal=","), "see --encoding")
    assert "give --base-kv" in refusal(CLEAN, read, base_kv=None)
    assert "--base-kv is for CSV and xlsx" in refusal("ieee33", load)


def test_size_limits(tmp_path, read, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(65 * 2**20)
    assert "limit of 64 MB" in refusal(tmp_path / "huge.csv")
    monkeypatch.setattr(sheets, "MAX_CELLS", 20)
    assert "limit of 20 cells" in refusal(CLEAN, read)
    monkeypatch.setattr(sheets, "MAX_UNZIPPED_BYTES", 2**20)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("[Content_Types].xml", bytes(2**21))
    assert "unpacks to more than 1 MB" in refusal(tmp_path / "packed.xlsx")
    assert "damaged workbook" in refusal((tmp_path / "packed.xlsx").read_bytes()[:99], read)


PIECES = [
    ",",
    ";",
    "\n",
    '"',
    "-",
    "1e999",
    "1e-320",
    "1e300",
    "%",
    "bus",
    "(pu)",
    "/km",
    HEADER,
    BUSES,
]


@seeded(300)
@given(text=damaged(CLEAN, PIECES))
def test_a_damaged_table_loads_or_is_refused(read, text):
    with contextlib.suppress(nosepoint.InputError):
        read(text)


@pytest.mark.parametrize(
    ("title", "warned"),
    [
        ("Table 2: the 11 kV feeder", True),
        ("Base: 11.4kV, 100 MVA", True),
        ("Feeder 7,12.66 kV", False),
        ("Fed from a 110/12,66 kV station", False),
        ("Loads in 100 kVA", False),
    ],
)
def test_a_title_that_contradicts_the_base_voltage_is_reported(read, title, warned):
    feeder = read(f"{title}\n{CLEAN}")
    assert noted(feeder, "but the title says") == warned
    assert_same_equipment(feeder, EXPECTED)


def test_a_base_voltage_must_be_a_number(read):
    assert "base_kv must be a number" in refusal(CLEAN, read, base_kv="11")


@pytest.mark.parametrize("title", ["DG units", "Solar", "Table IV: PV and wind plants"])
def test_a_table_titled_as_generation_is_not_load(read, title):
    feeder = read(f"{CLEAN}\n{title}\nBus,P (kW),Q (kVAr)\n3,500,0\n")
    assert [(unit.bus, unit.p_mw) for unit in feeder.generators] == [("3", 0.5)]
    assert feeder.load_mw == EXPECTED.load_mw


def test_supply_is_never_taken_for_load_in_silence(read):
    (bank,) = read(f"{CLEAN}\nCapacitor banks\nBus,Q (kVAr)\n3,500\n").shunts
    assert (bank.bus, bank.b_mvar) == ("3", 0.5)
    assert noted(read(f"{LINES}\nThe case with DG\n{BUSES}"), "tables read as loads")
    typed = f"{LINES}\nBus,Type,P (kW),Q (kVAr)\n2,load,100,60\n3,DG,500,0\n"
    assert "line 8, column Type: bus 3 is a 'DG'" in refusal(typed, read)


@pytest.mark.parametrize(
    ("header", "others", "last", "opened"),
    [("Type", "Sectionalizing", "Tie", 1), ("Switch", "NC", "NO", 1), ("Cable", "yes", "no", 0)],
)
def test_open_lines_are_found_under_any_header(read, header, others, last, opened):
    rows = ROWS.replace("\n", f",{others}\n")
    feeder = read(f"{HEADER.strip()},{header}\n{rows}1,3,2,2,0,0,{last}\n")
    assert [line.closed for line in feeder.lines] == [True, True, True, not opened]


@pytest.mark.parametrize("header", ["Status", "Remark"])
@pytest.mark.parametrize("word", ["TS", "Tie switch", "N/O", "opened", "Out of service"])
def test_open_has_the_same_words_in_every_column(read, header, word):
    rows = ROWS.replace("\n", ",closed\n")
    feeder = read(f"{HEADER.strip()},{header}\n{rows}1,3,2,2,0,0,{word}\n")
    assert [line.closed for line in feeder.lines] == [True, True, True, False]


def test_one_column_may_name_both_ends(read):
    rows = "".join(row.replace(",", "-", 1) for row in ROWS.splitlines(keepends=True))
    assert_same_equipment(read(HEADER.replace("From,To", "Branch") + rows), EXPECTED)


def test_a_row_with_a_cell_missing_is_named(read):
    assert noted(read(HEADER + "1,2,0.9,0.4,100,60\n2,3,0.4,9,4\n"), "further left?: row 3")


@pytest.mark.parametrize(
    ("extra", "warning"),
    [
        ("1,3,2,2,0,0\n", "closed lines form a loop"),
        ("\nBattery storage\nBus,P (kW),Q (kVAr)\n1,250,0\n", "tables read as loads"),
        ("\nCapacitors\nBus,Q (kVAr)\n3,-300\n", "read as reactors"),
    ],
)
def test_a_likely_other_meaning_gets_a_warning(read, extra, warning):
    assert noted(read(CLEAN + extra), warning)
    assert not noted(read(CLEAN), warning)


def test_sizes_locations_and_power_factors_of_equipment(read):
    units = "DG units\nBus,Type,Size (kW),pf\n3,PV,400,0.8\n"
    feeder = read(f"{CLEAN}\n{units}\nCapacitor banks\nLocation,Rating (kVAr)\n2,300\n")
    (unit,), (bank,) = feeder.generators, feeder.shunts
    assert (unit.p_mw, unit.q_mvar, unit.voltage_pu) == (0.4, pytest.approx(0.3), None)
    assert (bank.bus, bank.b_mvar) == ("2", 0.3)
