"""A user's own zones, in the forms that an engineer has them."""

import json

import openpyxl
import pytest

import nosepoint
from nosepoint.grid.errors import InputError
from nosepoint.grid.formats.zones import dumps, read_zones
from nosepoint.grid.zones import divide

IEEE33 = nosepoint.load("ieee33")
SECTIONS = {
    "head": [*range(1, 7), *range(19, 26)],
    "far end": list(range(7, 19)),
    "lateral": list(range(26, 34)),
}
PAIRS = [(bus, name) for name, buses in SECTIONS.items() for bus in buses]
TABLE = "bus,zone\n" + "".join(f"{bus},{name}\n" for bus, name in PAIRS)


def read(tmp_path, text, name="zones.csv", feeder=IEEE33):
    (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_zones(tmp_path / name, feeder)


def assert_sections(zones):
    found = {head: sorted(map(int, buses)) for head, buses in zones.members.items()}
    assert found == {str(buses[0]): buses for buses in SECTIONS.values()}


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("z.csv", TABLE),
        ("z.csv", TABLE.replace(",", ";").replace("\n", "\r\n").encode("utf-16")),
        (
            "z.csv",
            "Feeder 7\n\nSection,kV,Bus No.\n" + "".join(f"{z},12,{b}.0\n" for b, z in PAIRS),
        ),
        ("z.txt", "".join(f"{bus}\t{name}\n" for bus, name in PAIRS)),
        ("z.txt", "".join(f"{name},{bus}\n" for bus, name in PAIRS)),
        ("z.csv", 'zone,buses\nhead,"1-6, 19-25"\nfar end,7-18\nlateral,26,27,28 29,30-33\n'),
        ("z.json", json.dumps(SECTIONS)),
        ("z", json.dumps({"version": 1, "zones": dict(PAIRS)})),
        ("z.json", json.dumps([{"bus": bus, "zone": name} for bus, name in PAIRS])),
        ("z.json", json.dumps({"zones": [{"name": z, "buses": b} for z, b in SECTIONS.items()]})),
        ("z.yaml", "head: [1-6, 19-25]\nfar end: 7-18\nlateral:\n  - 26-33\n"),
    ],
)
def test_buses_with_their_zones(tmp_path, name, text):
    zones = read(tmp_path, text, name)
    assert_sections(zones)
    assert zones.labels == {"head": "1", "far end": "7", "lateral": "26"}


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("z.txt", "6-7\n26-6\n"),
        ("z.txt", "6-7, 6-26, 21-8\n"),
        ("z.csv", "Recloser,Make\n6-7,Acme\n6-26,Acme\n"),
        ("z.csv", "name,from bus,to bus\nR1,6.0,7E+00\n# spare\nR2,6,26\n"),
        ("z.yaml", "reclosers: [6-7, 6-26]\n"),
        ("z.json", '{"switches": [[6, 7], [6, 26]]}'),
        ("z.json", json.dumps(list(SECTIONS.values()))),
    ],
)
def test_sections_without_names(tmp_path, name, text):
    assert_sections(read(tmp_path, text, name))


def test_a_workbook_is_searched_for_the_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Sections")
    for row in (("Node", "Area"), *PAIRS):
        sheet.append(row)
    book.save(tmp_path / "z.xlsx")
    assert_sections(read_zones(tmp_path / "z.xlsx", IEEE33))


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (TABLE + "34,head\n", r"line 35: ieee33 has no bus '34'"),
        (TABLE + "7,head\n", "line 35: bus 7 is already in zone far end"),
        (TABLE.replace("33,lateral\n", ""), "bus 33 of ieee33 is in no zone"),
        (TABLE.replace("33,lateral", "33,"), "line 34: bus 33 has no zone"),
        (TABLE.replace("33,lateral", "33,head"), "zone head is not connected.* bus 1 to bus 33"),
        (TABLE.replace("33,lateral", "33,Lateral."), "line 34: is zone 'Lateral.' zone 'lateral'"),
        ("switch\n6-7\n#REF!\n", "line 3: ieee33 has no line #REF!"),
        ("zone,buses\nall,1-999999999\n", "line 2: ieee33 has no bus '34'"),
        ("switch\n6-7\n6-9\n", "line 3: ieee33 has no line 6-9"),
        ("switches: [21-8]\n", "divides nothing"),
        ("north:\n  - 1\n  - x\n", "line 3: ieee33 has no bus 'x'"),
        ('{"version": 2, "a": ["1-33"]}', "only version 1"),
        ('{"a": {"b": 1}, "c": []}', "line 1: expected an id"),
        ("", "expected either buses with their zones"),
        (" " * 9_000_000, "larger than the limit"),
    ],
    ids=lambda text: text[-20:],
)
def test_a_slip_gets_one_line(tmp_path, text, complaint):
    with pytest.raises(InputError, match=f"zones.csv.*{complaint}"):
        read(tmp_path, text)


def test_numbered_zones_are_taken_but_a_number_that_is_also_a_head_names_neither(tmp_path):
    crossed = read(tmp_path, "zone;buses\n7;1-6, 19-25\n1;7-18\nx;26-33\n")
    assert crossed.buses_of(["x"]) == crossed.members["26"]
    with pytest.raises(InputError, match="zone 7 begins at bus 1, and zone 1 at bus 7"):
        crossed.buses_of(["7"])
    assert read(tmp_path, "zone,buses\n1,1-25\n2,26-33\n").labels == {"1": "1", "2": "26"}
    unnamed = read(tmp_path, '[["2-33"], ["1"]]', "z.json")
    assert unnamed.buses_of(["1"]) == ("1",)
    assert read(tmp_path, dumps(unnamed), "z.json").members == unnamed.members


def test_one_switch_of_a_loop_bounds_nothing(tmp_path):
    looped = IEEE33.switched((), [line.id for line in IEEE33.lines])
    with pytest.raises(InputError, match="bounds no zone"):
        read(tmp_path, "6-7\n", feeder=looped)


def test_a_circuits_zones_need_not_name_the_bus_behind_its_source(tmp_path):
    feeder = nosepoint.load("ieee13")
    zones = read(tmp_path, "switch\n671-684\n", feeder=feeder)
    assert sorted(zones.members["684"]) == ["611", "652", "684"]
    (source,) = feeder.circuit.sources
    rows = [f"{bus.upper()},{head}\n" for bus, head in zones.owner.items() if bus != source.bus]
    assert read(tmp_path, "bus,zone\n" + "".join(rows), feeder=feeder).members == zones.members


def test_zones_read_back_as_they_were_written(tmp_path):
    for zones in (divide(IEEE33, 5), divide(IEEE33, 50), read(tmp_path, TABLE)):
        assert read(tmp_path, dumps(zones), "z.json").members == zones.members
