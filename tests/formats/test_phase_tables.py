import math
import random

import openpyxl
import pytest

import nosepoint
from nosepoint.grid.phases import flow
from support.circuits import distance_pu, opendss
from support.reading import noted, written

LINES = "from,to,R (ohm),X (ohm)"
USUAL = f"{LINES},Pa (kW),Qa (kVAr),Pb (kW),Qb (kVAr),Pc (kW),Qc (kVAr)"
ROW = "1,2,1,2,100,10,200,20,300,30"
EXPECTED = {((1, 0),): (0.1, 0.01), ((2, 0),): (0.2, 0.02), ((3, 0),): (0.3, 0.03)}


def read(tmp_path, text, **options):
    return nosepoint.load(written(tmp_path, text), base_kv=11, **options)


def by_legs(feeder):
    return {load.legs: (load.p_mw, load.q_mvar) for load in feeder.circuit.loads}


@pytest.mark.parametrize(
    ("p", "q", "phases"),
    [
        ("P{}", "Q{}", "abc"),
        ("P_{}", "Q_{}", "ABC"),
        ("P{}", "Q{}", "123"),
        ("kW {}", "kVAr {}", "ABC"),
        ("kW{}", "kvar{}", "abc"),
        ("Ph-{} kW", "Ph-{} kVAr", "123"),
        ("Phase {} P (kW)", "Phase {} Q (kVAr)", "ABC"),
        ("P L{} [kW]", "Q L{} [kvar]", "123"),
        ("PL{}", "QL{}", "abc"),
        ("p_{}_kw", "q_{}_kvar", "abc"),
        ("Load {} (kW)", "Load {} (kVAr)", "ABC"),
    ],
)
def test_usual_spellings(tmp_path, p, q, phases):
    header = ",".join(name.format(phase) for phase in phases for name in (p, q))
    assert by_legs(read(tmp_path, f"{LINES},{header}\n{ROW}")) == EXPECTED


@pytest.mark.parametrize(
    "loads",
    [
        "Node,Load,Ph-1,Ph-1,Ph-2,Ph-2,Ph-3,Ph-3\n,Model,kW,kVAr,kW,kVAr,kW,kVAr\n"
        "2,Y-PQ,100,10,200,20,300,30",
        "bus,Phase A,,Phase B,,Phase C,\n,P (kW),Q (kVAr),P (kW),Q (kVAr),P (kW),Q (kVAr)\n"
        "2,100,10,200,20,300,30",
        "bus,P (kW),,,Q (kVAr),,\n,A,B,C,A,B,C\n2,100,200,300,10,20,30",
        "bus,Pa,Pb,Pc,Qa,Qb,Qc,P,Capacitor (kVAr)\n2,100,200,300,10,20,30,600,50",
        "bus,phase,P (kW),Q (kVAr)\n2,A,100,10\n2,B,200,20\n2,C,300,30",
    ],
)
def test_tables_of_buses(tmp_path, loads):
    feeder = read(tmp_path, f"{LINES}\n1,2,1,2\n\n{loads}")
    assert by_legs(feeder) == EXPECTED
    assert feeder.load_mw == pytest.approx(0.6)


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(USUAL.split(","))
    book.active.append([int(cell) for cell in ROW.split(",")])
    book.save(tmp_path / "feeder.xlsx")
    assert by_legs(nosepoint.load(tmp_path / "feeder.xlsx", base_kv=11)) == EXPECTED


@pytest.mark.parametrize("seed", range(4))
def test_voltages_are_those_of_opendss(tmp_path, seed):
    rng, given = random.Random(seed), seed > 0
    rows = [f"{USUAL},model,B (uS)" + ",R0 (ohm),X0 (ohm),B0 (uS)" * given]
    script = ["new circuit.table bus1=0 basekv=11 r1=0 x1=1e-9 r0=0 x0=1e-9"]
    for bus in range(1, 9):
        start, (r, x, r0, x0) = rng.randrange(bus), (rng.uniform(0.2, 1) * k for k in (1, 1, 3, 4))
        r0, x0, b0 = (r0, x0, 40) if given else (3 * r, 3 * x, 90)
        powers = [rng.uniform(0, 200) for _ in range(6)]
        wiring, law = rng.choice("YD"), rng.choice(["PQ", "I", "Z"])
        cells = [start, bus, r, x, *powers, f"{wiring}-{law}", 90, *[r0, x0, b0] * given]
        rows.append(",".join(map(str, cells)))
        script.append(
            f"new line.{bus} bus1={start} bus2={bus} r1={r} x1={x} r0={r0} x0={x0} b1=90 b0={b0}"
        )
        for k in range(3):
            far, kv = (0, 11 / math.sqrt(3)) if wiring == "Y" else ((k + 1) % 3 + 1, 11)
            script.append(
                f"new load.{bus}_{k} phases=1 bus1={bus}.{k + 1}.{far} kv={kv} kw={powers[2 * k]} "
                f"kvar={powers[2 * k + 1]} model={ {'PQ': 1, 'I': 5, 'Z': 2}[law] }"
            )
    feeder = read(tmp_path, "\n".join(rows))
    assert distance_pu(flow.solve(feeder.circuit), opendss("\n".join(script))) < 1e-7
    assert bool(noted(feeder, "3 times R and X")) != given


@pytest.mark.parametrize(("shift", "high"), [(0, "wye"), (30, "delta")])
def test_transformers_are_those_of_opendss(tmp_path, shift, high):
    text = (
        "from,to,R (pu),X (pu),R0 (pu),X0 (pu),tap,shift,Pa,Qa,Pb,Qb,Pc,Qc\n"
        f"1,2,0.01,0.02,0.03,0.05,,,90,9,0,0,0,0\n2,3,0.01,0.05,,,0.95,{shift},100,10,200,20,300,30"
    )
    script = [
        "new circuit.table bus1=1 basekv=11 r1=0 x1=1e-9 r0=0 x0=1e-9",
        "new line.1 bus1=1 bus2=2 r1=1.21 x1=2.42 r0=3.63 x0=6.05 c1=0 c0=0",
        f"new transformer.2 buses=[2 3] conns=[{high} wye] kvs=[11 11] kvas=[1000 1000] xhl=5 "
        "%loadloss=1 taps=[0.95 1] ppm=0",
        *(
            f"new load.{kw} phases=1 bus1={node} kv=6.35 kw={kw} kvar={kw / 10}"
            for node, kw in (("2.1", 90), ("3.1", 100), ("3.2", 200), ("3.3", 300))
        ),
    ]
    feeder = read(tmp_path, text, base_mva=1)
    assert distance_pu(flow.solve(feeder.circuit), opendss("\n".join(script))) < 1e-7


def test_balanced_sums_the_phases_and_says_so(tmp_path):
    feeder = read(tmp_path, f"{USUAL}\n{ROW}", balanced=True)
    assert (feeder.circuit, feeder.load_mw) == (None, pytest.approx(0.6))
    assert noted(feeder, "this is a balanced equivalent")


@pytest.mark.parametrize(
    "text",
    [
        f"{USUAL}\n1,2,1,2,200,20,200,20,200,20",
        f"{LINES},P (kW),Q (kVAr),R0 (ohm),X0 (ohm)\n1,2,1,2,600,60,3,6",
        f"{LINES},P (kW),Q (kVAr),P1,P2,P3,P4\n1,2,1,2,600,60,1,2,3,4",
    ],
)
def test_other_tables_stay_balanced(tmp_path, text):
    feeder = read(tmp_path, text)
    assert (feeder.circuit, feeder.load_mw) == (None, pytest.approx(0.6))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{USUAL},P (kW)\n{ROW},700", "line 2, column P .* not the sum"),
        (f"{USUAL},R0 (ohm)\n{ROW},3", "R0 and X0 are needed together"),
        (f"{USUAL},connection\n{ROW},zigzag", "line 2, column connection: 'zigzag'"),
        (f"{LINES},Pa (kW),Pb (kW)\n1,2,1,2,3,4", "not understood: 'Pa"),
        (f"{LINES},P\n1,2,1,2,5\n\nSolar\nbus,Pa,Pb,Pc\n2,1,2,3", "only loads are read by phase"),
    ],
)
def test_faults_are_named(tmp_path, text, cause):
    with pytest.raises(nosepoint.InputError, match=cause):
        read(tmp_path, text)
