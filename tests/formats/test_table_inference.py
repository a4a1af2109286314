"""What the values of a table decide, and what they must leave to the user."""

import pytest

import nosepoint
from nosepoint.grid.profile import load_profile
from support.reading import assert_same_equipment, noted, refusal, written

ROWS = [
    (1, 2, 0.9, 0.5, 900, 400),
    (2, 3, 1.5, 1.1, 700, 300),
    (2, 4, 2.1, 1.2, 600, 250),
    (4, 5, 1.2, 0.8, 500, 200),
]
OHM = 11**2


def table(header, form="{a},{b},{r},{x},{p},{q}"):
    fields = (dict(zip("abrxpq", row, strict=True)) for row in ROWS)
    rows = (
        form.format(
            **f,
            n=f["b"] - 1,
            rpu=f["r"] * 10 / OHM,
            xpu=f["x"] * 10 / OHM,
            mw=f["p"] / 1e3,
            mvar=f["q"] / 1e3,
            z=abs(complex(f["r"], f["x"])),
        )
        for f in fields
    )
    return "".join(f"{row}\n" for row in (header, *rows) if row)


HEADER = "From,To,R (ohm),X (ohm),P (kW),Q (kVAr)"
PLAIN, LINES = table(HEADER), table("From,To,R (ohm),X (ohm)", "{a},{b},{r},{x}")
PER_UNIT = table("From,To,R,X,P (kW),Q (kVAr)", "{a},{b},{rpu},{xpu},{p},{q}")
SPACED = "{a} {b} {r} {x} {p} {q}"
MATRIX = "linedata = [\n" + table("", SPACED) + "];\n"


@pytest.fixture
def read(tmp_path):
    def load(text, **options):
        return nosepoint.load(written(tmp_path, text), **{"base_kv": 11} | options)

    return load


def in_ohms(feeder):
    base = OHM / feeder.base_mva
    loads = {load.bus: (load.p_mw * 1e3, load.q_mvar * 1e3) for load in feeder.loads}
    assert [source.bus for source in feeder.sources] == ["1"]
    return [
        pytest.approx(
            (int(x.from_bus), int(x.to_bus), x.r_pu * base, x.x_pu * base, *loads[x.to_bus])
        )
        for x in feeder.lines
    ]


SHAPES = {
    "phrases": table("From bus To bus R ohm X ohm P kW Q kVAr", SPACED),
    "comment in CSV": table("# from,to,R (ohm),X (ohm),P (kW),Q (kVAr)"),
    "tabbed comment": table("%\tfbus\ttbus\tr\tx\tPd\tQd", SPACED.replace(" ", "\t")),
    "numbered ends": table("%  Bus 1  Bus 2  X  R  P  Q", "{a} {b} {x} {r} {p} {q}"),
    "to before from": table("", "{b},{a},{r},{x},{p},{q}"),
    "a parent column": table("Node,Parent,R,X,P,Q", "{b},{a},{r},{x},{p},{q}"),
    "a node and its next": table("Node,To,R,X,P,Q"),
    "GBK": table("起始节点,终止节点,支路电阻/Ω,支路电抗/Ω,有功功率/kW,无功功率/kvar").encode("gbk"),
    "line breaks": table('"From\nbus","To\nbus","R\n(ohm)","X\n(ohm)","P\n(kW)","Q\n(kVAr)"'),
    "complex": table("From,To,R+jX (ohm),Load (kVA)", "{a},{b},{r}+j{x},{p}+{q}i"),
    "kW and MW": table(f"{HEADER},P (MW)", "{a},{b},{r},{x},{p},{q},{mw}"),
    "a magnitude": table(f"{HEADER},|Z| (ohm)", "{a},{b},{r},{x},{p},{q},{z:.2f}"),
    "MW unsaid": table("From,To,R (ohm),X (ohm),P,Q", "{a},{b},{r},{x},{mw},{mvar}"),
    "MW in a title": "Loads in MW\n" + table("From,To,R,X,P,Q", "{a},{b},{r},{x},{mw},{mvar}"),
    "pu in a title": "R and X in p.u. (Sbase = 10 MVA)\n" + PER_UNIT,
    "pu in a footnote": PER_UNIT + "\nAll impedances are per unit on a 10000 kVA base\n",
    "named base": "Line data (p.u.), base MVA: 10\n" + PER_UNIT,
    "a serial of buses": LINES + "\n" + table("Sr. No,P (kW),Q (kVAr)", "{b},{p},{q}"),
    "a counter first": LINES + "\n" + table("No,Kituo,P (kW),Q (kVAr)", "{n},{b},{p},{q}"),
    "a function": f"function linedata = feeder\nbaseMVA = 1;\n{MATRIX}plot(linedata)\n",
    "one line": "data = [" + table("", "{a}, {b}, {r}, {x}, {p}, {q}; ...") + "];",
    "rules of dashes": PLAIN.replace("\n", "\n\n-,-,-,-,-,-\n", 3),
    "a remark above": f"% Our feeder\n{MATRIX}",
    "a row struck out": MATRIX.replace("2 3 ", "% 2 9 1 1 50 20\n2 3 "),
    "converted later": MATRIX + "linedata(:,3:4) = linedata(:,3:4) / Zbase;\n",
}


@pytest.mark.parametrize("shape", SHAPES)
def test_other_shapes_give_the_same_feeder(read, shape):
    assert in_ohms(read(SHAPES[shape])) == ROWS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table("", "{a},{b},{x},{r},{p},{q}"), "R cannot be told from X"),
        (table("", "{a},{b},{p},{q},{r},{x}"), "impedances cannot be told from loads"),
        (table("", "{a},{b},{r},{x},{p},{q},7"), '"from, to, R (ohm), X (ohm), ?, ?, ?"'),
        (table("% ends X R P Q", SPACED), "the header is not understood"),
        (table("From,To,R,X,P,Q", "{a},{b},{r},{x},{mw},{mvar}"), "P (MW), Q (MVAr)"),
        ("Base 10 MVA\n" + PER_UNIT, 'or --columns "from, to, R (pu), X (pu)'),
        (LINES + "\n" + table("Sr. No,P (kW),Q (kVAr)", "{n},{p},{q}"), "only count the rows"),
        (table(f"{HEADER},R (pu)", "{a},{b},{r},{x},{p},{q},{xpu}"), "and differ in row"),
        (table(f"{HEADER},Total (kVA)", "{a},{b},{r},{x},{p},{q},{p}"), "is not understood"),
        (MATRIX + "linedata(2,5) = 50;", "changes a table"),
        (MATRIX + "linedata(2,:) = [];", "changes a table"),
        (MATRIX.replace("];", "] * 2;"), "changes a table"),
        (LINES + "Bus,Type,V,P\n1,1,1,0\n2,2,1,90\n3,3,1,80\n4,2,1,70", "may mark the PV buses"),
        (MATRIX.replace("1.5", "1.S"), "line 3: '1.S' is not a number"),
        (MATRIX + MATRIX, "assigned twice"),
        (MATRIX + "dgdata = [3 200 0; 5 100 0];", "a table that is not understood"),
    ],
)
def test_what_could_be_another_feeder_is_refused(read, text, cause):
    assert cause in refusal(text, read)


def test_a_title_gives_the_bases_and_must_agree_with_the_flags(read):
    text = "Impedances in per unit on 10 MVA and 11 kV\n" + PER_UNIT
    feeder = read(text, base_kv=None)
    assert (feeder.base_mva, feeder.buses[0].base_kv) == (10, 11)
    assert "may be 10, 100 MVA" in refusal(text, read, base_mva=100)


def test_the_printed_reading_is_a_description(read):
    text = table("", "{q},7,{b},{a},{x},{r},{mw}")
    columns = "Q (kVAr), -, to, from, X (ohm), R (ohm), P (MW)"
    for given in (columns, columns.split(","), "q:kvar,,to,from,x_ohm,r ohm,p[MW]"):
        feeder = read(text, columns=given)
        assert in_ohms(feeder) == ROWS
        assert noted(feeder, f'by --columns as "{columns}"')
    assert "'colour' is not a role" in refusal(text, read, columns="from,to,colour")
    assert "but the tables have 7" in refusal(text, read, columns="from,to,r,x")
    assert "columns must be text" in refusal(text, read, columns=3)


@pytest.mark.parametrize("codes", ["312", "102", "132", "012", "021", "302", "123"])
def test_type_codes_in_every_convention(read, codes):
    slack, plain, held = codes
    buses = f"Bus,Type,V,P (kW),Pg (kW)\n1,{slack},1.02,0,0\n2,{plain},1,90,0\n"
    buses += f"3,{plain},1,70,0\n4,{held},1.01,60,40\n5,{plain},1,50,0\n"
    feeder = read(LINES + buses)
    assert feeder.sources == (nosepoint.Source("1", 1.02),)
    assert [(unit.bus, unit.voltage_pu) for unit in feeder.generators] == [("4", 1.01)]


def test_classes_of_customers_make_no_source(read):
    text = LINES + "Bus,Type,P (kW)\n2,1,90\n3,2,70\n4,3,60\n5,2,50\n"
    assert "or bus 1, which nothing feeds; give --source" in refusal(text, read)
    feeder = read(text, source=1)
    assert (feeder.sources, feeder.generators) == ((nosepoint.Source("1"),), ())


TYPED = "Bus,Type,V (pu)\n1,slack,1\n4,PV,1.01\n"


@pytest.mark.parametrize(
    "units",
    [
        TYPED + "Bus,Pg (kW),Q lower limit (kVAr),Q upper limit (kVAr)\n4,300,-50,80\n",
        "Generators\nBus,P (MW),Vset (pu),Min MVAr,Max MVAr\n4,0.3,1.01,-0.05,0.08\n",
        "Bus,Type,V,Pg (kW)\n1,3,1,0\n4,2,1.01,300\nBus,Qmin (kVAr),Qmax (kVAr)\n4,-50,80\n",
        "Bus,Type,V,Qmin (kVAr),Qmax (kVAr)\n4,PV,1.01,-50,80\nGen bus,Pg (kW)\n4,300\n",
    ],
)
def test_limits_reach_their_generator(read, units):
    assert read(PLAIN + units).generators == (
        nosepoint.Generator("1", "4", 0.3, 0, 1.01, min_q_mvar=-0.05, max_q_mvar=0.08),
    )


@pytest.mark.parametrize("marks", ["1,1,1,1,0", "0,0,0,0,1", "C,C,C,C,O", ",,,,yes", "on,on,,,off"])
def test_a_switch_column_opens_the_tie(read, marks):
    rows = (PLAIN + "3,5,2,2,0,0").splitlines()
    text = "\n".join(map(",".join, zip(rows, ["Switch", *marks.split(",")], strict=True)))
    assert [line.closed for line in read(text).lines] == [True] * 4 + [False]


def test_a_script_names_its_ties_and_generators(read):
    ties = "%% Tie line data of the system\n% from to R X\nTL = [3 5 2 2; 1 5 2 2];\n"
    units = "% Case 2\n% bus P(kW) Q(kVAr)\ngendata = [3 200 0; 5 100 0];\n"
    feeder = read(MATRIX.replace("linedata", "% from to R X P Q\nlinedata") + ties + units)
    assert [line.closed for line in feeder.lines] == [True] * 4 + [False] * 2
    assert [(unit.bus, unit.p_mw) for unit in feeder.generators] == [("3", 0.2), ("5", 0.1)]
    assert in_ohms(read(MATRIX + units, sheet="linedata")) == ROWS


def test_switches_on_a_tree_are_closed(read):
    text = table(f"{HEADER},Switch", "{a},{b},{r},{x},{p},{q},0").replace("200,0", "200,1")
    assert_same_equipment(read(text), read(PLAIN))


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("Node,1,2\n18,0.5,2\n33,1,1", None),
        ("Bus,h0,h1\nbus 18,0.5,2\nbus 33,1,1", None),
        ("Bus no.,P1 (kW),Q1 (kVAr),P2 (kW),Q2 (kVAr)\n18,45,20,180,80", None),
        (",00:00,12:00\n18,0.5,2\n33,1,1", None),
        ("Loads\nBus,Hour 1 (MW),Hour 2 (MW)\n18,0.045,0.18\n33,0.06,0.06", None),
        (",1,2\n18,0.5,2\n33,1,1", "bus"),
        ("12:00,00:00,Bus,Remark\n2,0.5,18,new", None),
        ("Bus,1,2\n-,-,-\n18,0.5,2", None),
        ("0.5\n2", None),
        ("18,33\n0.5,1\n2,1", None),
        ("18 (kW),33 (kW)\n45,60\n180,60", None),
        ("load,generation\n0.5,1\n2,1", None),
        ("0,45\n1,180", "hour, 18 (kW)"),
    ],
)
def test_profiles_by_bus_or_without_times(tmp_path, text, columns):
    profile = load_profile(written(tmp_path, text), nosepoint.load("ieee33"), columns=columns)
    loads = [profile.load_mva(k)["18"] for k in range(len(profile))]
    assert loads == pytest.approx([0.045 + 0.02j, 0.18 + 0.08j])


def test_a_faulty_first_value_is_no_header(tmp_path):
    path = written(tmp_path, "multiplier\n#DIV/0!\n0.5\n2")
    assert "'#DIV/0!' is not a number" in refusal(path, load_profile, nosepoint.load("ieee33"))


def test_rows_that_may_be_buses_or_hours_are_refused(tmp_path):
    path = written(tmp_path, ",1,2\n18,0.5,2\n33,1,1")
    assert "--profile-columns bus" in refusal(path, load_profile, nosepoint.load("ieee33"))
