"""Write the bundled ieee13 from the test feeder's published tables. Needs the opendss extra."""

import math
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import nosepoint

CREDIT = (
    "IEEE PES Distribution System Analysis Subcommittee, IEEE 13 Node Test Feeder; W. H. Kersting, "
    "Radial distribution test feeders, IEEE PES Winter Meeting, 2001, "
    "doi:10.1109/PESW.2001.916993. Bus names, coordinates and the choices in the notes follow "
    "EPRI's OpenDSS model of it."
)
NOTES = (
    "as in EPRI's model: a stiff source and substation transformer, the distributed load at bus "
    "670, cable 606 as recomputed from its geometry in 2016, OpenDSS's default charging on "
    "overhead lines, and taps where the controls settle",
)
# The lower triangle in ohms a mile, and a cable's nF a mile.
CONFIGURATIONS: dict[int, tuple[list[complex], float | None]] = {
    601: ([.3465+1.0179j, .156+.5017j, .3375+1.0478j, .158+.4236j, .1535+.3849j, .3414+1.0348j],
          None),
    602: ([.7526+1.1814j, .158+.4236j, .7475+1.1983j, .156+.5017j, .1535+.3849j, .7436+1.2112j],
          None),
    603: ([1.3238+1.3569j, .2066+.4591j, 1.3294+1.3471j], None),
    604: ([1.3238+1.3569j, .2066+.4591j, 1.3294+1.3471j], None),
    605: ([1.3292+1.3475j], None),
    606: ([.791721+.438352j, .318476+.0276838j, .781649+.396697j, .28345-.0184204j,
           .318476+.0276838j, .791721+.438352j], 383.948),
    607: ([1.3425+.5124j], 236),
}  # fmt: skip
# From, to, phases, feet and configuration.
SEGMENTS = [
    ("rg60", "632", "123", 2000, 601), ("632", "670", "123", 667, 601),
    ("670", "671", "123", 1333, 601), ("671", "680", "123", 1000, 601),
    ("632", "633", "123", 500, 602), ("632", "645", "32", 500, 603),
    ("645", "646", "32", 300, 603), ("692", "675", "123", 500, 606),
    ("671", "684", "13", 300, 604), ("684", "611", "3", 300, 605), ("684", "652", "1", 800, 607),
]  # fmt: skip
# Conductors, the exponent of voltage, and kVA. More than one conductor is a delta.
LOADS = {
    "671": ("123", 0, 1155+660j), "634a": ("1", 0, 160+110j), "634b": ("2", 0, 120+90j),
    "634c": ("3", 0, 120+90j), "645": ("2", 0, 170+125j), "646": ("23", 2, 230+132j),
    "692": ("31", 1, 170+151j), "675a": ("1", 0, 485+190j), "675b": ("2", 0, 68+60j),
    "675c": ("3", 0, 290+212j), "611": ("3", 1, 170+80j), "652": ("1", 2, 128+86j),
    "670a": ("1", 0, 17+10j), "670b": ("2", 0, 66+38j), "670c": ("3", 0, 117+68j),
}  # fmt: skip
# The one-line diagram: the x of each bus, by y.
PLACES = {
    400: {"sourcebus": 200}, 350: {"650": 200}, 300: {"rg60": 200},
    250: {"646": 0, "645": 100, "632": 200, "633": 350, "634": 400}, 200: {"670": 200},
    100: {"611": 0, "684": 100, "671": 200, "692": 250, "675": 400}, 0: {"652": 100, "680": 200},
}  # fmt: skip


def commands() -> Iterator[str]:
    yield "new circuit.ieee13 basekv=115 pu=1.0001 angle=30 mvasc3=2e4 mvasc1=2.1e4"
    for name, buses, connection, kv, kva, r, x in (
        ("sub", "sourcebus 650", "delta", "115 4.16", 5000, 0.001, 0.008),
        *((f"reg{k}", f"650.{k} rg60.{k}", "wye", "2.4 2.4", 1666, 0.01, 0.01) for k in "123"),
        ("xfm1", "633 634", "wye", "4.16 0.48", 500, 1.1, 2),
    ):
        yield (
            f"new transformer.{name} phases={1 if '.' in buses else 3} buses=[{buses}] "
            f"conns=[{connection} wye] kvs=[{kv}] kvas=[{kva} {kva}] %loadloss={r} xhl={x}"
        )
        if "." in buses:
            settings = "vreg=122 band=2 ptratio=20 ctprim=700 r=3 x=9"
            yield f"new regcontrol.{name} transformer={name} winding=2 {settings}"
    for number, (z, nanofarads) in CONFIGURATIONS.items():
        size = math.isqrt(2 * len(z))
        rows = [z[k * (k + 1) // 2 :][: k + 1] for k in range(size)]
        matrices = {"r": [[v.real for v in row] for row in rows]}
        matrices["x"] = [[v.imag for v in row] for row in rows]
        if nanofarads:
            matrices["c"] = [[0] * k + [nanofarads] for k in range(size)]
        yield f"new linecode.{number} nphases={size} units=mi " + " ".join(
            f"{key}matrix=[{' | '.join(' '.join(map(str, row)) for row in matrix)}]"
            for key, matrix in matrices.items()
        )
    for start, end, phases, feet, number in SEGMENTS:
        on = ".".join(phases)
        yield (
            f"new line.{start.replace('rg60', '650')}{end} bus1={start}.{on} bus2={end}.{on} "
            f"linecode={number} length={feet} units=ft"
        )
    yield "new line.671692 bus1=671 bus2=692 switch=y r1=1e-4 r0=1e-4 x1=0 x0=0 c1=0 c0=0"
    for name, (phases, exponent, power) in LOADS.items():
        wiring = "conn=delta kv=4.16" if phases[1:] else f"kv={0.277 if '634' in name else 2.4}"
        yield (
            f"new load.{name} bus1={name[:3]}.{'.'.join(phases)} phases={3 if phases[2:] else 1} "
            f"{wiring} model={(1, 5, 2)[exponent]} kw={power.real} kvar={power.imag}"
        )
    yield "new capacitor.cap1 bus1=675 kv=4.16 kvar=600"
    yield "new capacitor.cap2 bus1=611.3 phases=1 kv=2.4 kvar=100"
    yield "set voltagebases=[115 4.16 0.48]\ncalcvoltagebases\nsolve\nbuscoords places.csv"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        places = (f"{bus},{x},{y}\n" for y, row in PLACES.items() for bus, x in row.items())
        Path(folder, "places.csv").write_text("".join(places))
        Path(folder, "ieee13.dss").write_text("\n".join(commands()))
        feeder = nosepoint.load(Path(folder, "ieee13.dss"))
    target = Path(__file__).parents[1] / "grid/formats/data/ieee13.json"
    nosepoint.save(replace(feeder, credit=CREDIT, notes=NOTES), target)
