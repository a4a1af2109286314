"""Tables whose meaning lies beside their headers, and advice that works when it is followed."""

import re

import openpyxl
import pytest

import nosepoint

ROWS = [
    (1, 2, 0.9, 0.5, 900, 400),
    (2, 3, 1.5, 1.1, 700, 300),
    (2, 4, 2.1, 1.2, 600, 250),
    (4, 5, 1.2, 0.8, 500, 200),
]
OHM = 11**2 / 10
Z, S = "From,To,R (ohm),X (ohm)", "P (kW),Q (kVAr)"
LINES = [row[:4] for row in ROWS]
PER_UNIT = [(a, b, r / OHM, x / OHM, p, q) for a, b, r, x, p, q in ROWS]
LOADS = [(b, p, q) for _, b, _, _, p, q in ROWS]
BESIDE = list(zip(LINES, LOADS[::-1], strict=True))
COMPLEX = [(f"{a}-{b}", f"{r}+j{x}", p, q) for a, b, r, x, p, q in ROWS]


def text(header, rows, separator=","):
    lines = (header, *(separator.join(map(str, row)) for row in rows))
    return "".join(f"{line}\n" for line in lines if line)


def matrix(name, rows):
    return f"{name} = [\n{text('', rows, ' ')}];\n"


def write(path, content):
    if isinstance(content, str):
        path.write_text(content, encoding="utf-8")
        return path
    book = openpyxl.Workbook()
    for name, (header, rows) in content.items():
        sheet = book.create_sheet(name)
        for row in (header.split(","), *rows):
            sheet.append(row)
    book.save(path)
    return path


def assert_right(path, **options):
    feeder = nosepoint.load(path, base_kv=11, **options)
    base = 11**2 / feeder.base_mva
    loads = {load.bus: (load.p_mw * 1e3, load.q_mvar * 1e3) for load in feeder.loads}
    assert [source.bus for source in feeder.sources] == ["1"]
    assert [
        pytest.approx(
            (int(x.from_bus), int(x.to_bus), x.r_pu * base, x.x_pu * base, *loads[x.to_bus])
        )
        for x in feeder.lines
    ] == ROWS


READ = {
    "bus.csv": text(f"{Z},Bus,{S}", [z + s for z, s in BESIDE]),
    "located.csv": text(f"{Z},Load Bus,{S}", [z + s for z, s in BESIDE]),
    "first.csv": text(f"Node,{S},{Z}", [s + z for z, s in BESIDE]),
    "longer.csv": text(
        f"{Z},Bus,{S}",
        [z + s for z, s in zip([*LINES, ("",) * 4], [(1, 0, 0), *LOADS], strict=True)],
    ),
    "named.xlsx": {
        "Lines (pu, 10 MVA)": ("From,To,R,X", [row[:4] for row in PER_UNIT]),
        "Loads": (f"Bus,{S}", LOADS),
    },
    "based.csv": text(f"From,To,R (pu on 10 MVA),X (p.u. 10 MVA base),{S}", PER_UNIT),
    "complex.csv": text(f"Section,Z (ohm),{S}", COMPLEX),
    "powers.csv": text(
        f"{Z},Load (kW + jkVAr)", [(*row[:4], f"{row[4]}+j{row[5]}") for row in ROWS]
    ),
    "french.csv": text(
        "Départ,Arrivée,Résistance (Ω),Réactance (Ω),Puissance active (kW),"
        "Puissance réactive (kvar)",
        ROWS,
    ),
    "indonesian.csv": text("Dari Bus,Ke Bus,R (ohm),X (ohm),Beban P (kW),Beban Q (kVAR)", ROWS),
    "indices.csv": text("i,j,Rij,Xij,Pj,Qj", ROWS),
    "va.m": "Sbase=10e6; Vbase=11e3;\n% from to R(pu) X(pu) P(kW) Q(kVAr)\n"
    + matrix("linedata", PER_UNIT),
}
ADVISED = {
    "swapped.csv": text("from to X R P Q", [(a, b, x, r, p, q) for a, b, r, x, p, q in ROWS]),
    "small.txt": text("", [(*row[:4], row[4] / 1e3, row[5] / 1e3) for row in ROWS], " "),
    "reversed.csv": text(f"{Z},{S}", [(b, a, *rest) for a, b, *rest in ROWS]),
    "scenarios.xlsx": {
        "Lines": (Z, LINES),
        "Peak load": (f"Bus,{S}", LOADS),
        "Light load": (f"Bus,{S}", [(b, p / 2, q / 2) for b, p, q in LOADS]),
    },
    "textbook.m": "basemva=10;\n"
    + matrix(
        "busdata",
        [(b, int(b == 1), 1, 0, p / 1e3, q / 1e3, *[0] * 5) for b, p, q in [(1, 0, 0), *LOADS]],
    )
    + matrix("linedata", [(*row[:4], 0, 1) for row in PER_UNIT]),
}


@pytest.mark.parametrize("name", READ)
def test_read_with_no_flag(tmp_path, name):
    assert_right(write(tmp_path / name, READ[name]))


@pytest.mark.parametrize("name", ADVISED)
def test_the_first_flag_advised_gives_the_feeder(tmp_path, name):
    path = write(tmp_path / name, ADVISED[name])
    with pytest.raises(nosepoint.InputError) as refusal:
        nosepoint.load(path, base_kv=11)
    flag, value = re.search(r'--(columns|sheet) "([^"]+)"', str(refusal.value)).groups()
    assert_right(path, **{flag: value})


def test_a_column_of_buses_away_from_the_loads_is_asked_about(tmp_path):
    path = write(tmp_path / "a.csv", text(f"{Z},{S},Bus", [(*z, *s[1:], s[0]) for z, s in BESIDE]))
    with pytest.raises(nosepoint.InputError, match="or at that in column 7"):
        nosepoint.load(path, base_kv=11)
    assert_right(path, columns=f"{Z},{S},bus")


def test_per_unit_in_a_files_name_needs_a_base(tmp_path):
    path = write(tmp_path / "feeder5_pu.csv", text(f"From,To,R,X,{S}", PER_UNIT))
    with pytest.raises(nosepoint.InputError, match="base-mva"):
        nosepoint.load(path, base_kv=11)
    assert_right(path, base_mva=10)


@pytest.mark.parametrize("header", ["", "a,b,c,d"])
@pytest.mark.parametrize("columns", [f"from-to, R+jX (ohm), {S}", f"{Z},{S}"])
def test_columns_names_pairs(tmp_path, header, columns):
    assert_right(write(tmp_path / "a.csv", text(header, COMPLEX)), columns=columns)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Bus,1,2,3", "bus (kW)"),
        ("Node,H1,H2,H3", "bus (kW)"),
        ("Load (kW)\nBus,Hour 1,Hour 2,Hour 3", None),
        ("Bus,P1 (kW),P2 (kW),Total (kW)", None),
    ],
)
def test_the_unit_of_a_profile_with_a_row_for_each_bus(tmp_path, header, columns):
    feeder = nosepoint.load(write(tmp_path / "a.csv", text(f"{Z},{S}", ROWS)), base_kv=11)
    path = write(tmp_path / "b.csv", text(header, [(b, p / 2, p, 1.5 * p) for b, p, _ in LOADS]))
    if columns:
        with pytest.raises(nosepoint.InputError, match=re.escape(f'-columns "{columns}"')):
            nosepoint.load_profile(path, feeder)
    profile = nosepoint.load_profile(path, feeder, columns=columns)
    assert len(profile) == 3 - ("Total" in header)
    assert profile.load_mva(0)["3"] == pytest.approx(0.35 + 0.15j)
