"""A historian's export gives the same readings however it is laid out and spelt."""

from datetime import UTC, datetime

import pytest

import nosepoint
from nosepoint.grid.errors import InputError
from nosepoint.simulator.historian.history import load_history

IEEE33 = nosepoint.load("ieee33")
START = datetime(2026, 7, 14, 15, tzinfo=UTC).timestamp()
LONG = "time,bus,voltage_kv,p_kw,q_kvar,current_a\n"


@pytest.fixture
def read(tmp_path):
    def read(text, feeder=IEEE33, **options):
        (tmp_path / "export.csv").write_text(text, "utf-8")
        return load_history(tmp_path / "export.csv", feeder, **options)

    return read


def shown(history, time=START):
    return {b: (v.voltage_kv, v.p_kw, v.q_kvar, v.current_a) for b, v in history.at(time).items()}


@pytest.mark.parametrize(
    "text",
    [
        LONG + "2026-07-14T15:00Z,1,12.5,3812,2328,\n2026-07-14T15:00Z,18,11.4,NaN,Bad,9.8",
        "Export\n\nDatum;Uhrzeit;Node;U [V];P [MW];Q [MVAr];I [kA];cos phi\n"
        "14.07.2026;15:00;1;12500;3,812;2,328;I/O Timeout;0,85\n"
        "14.07.2026;15:00;Bus 18;11400;-9999;;0,0098;",
        "Timestamp,1 voltage_kv,p_kw_1,Bus 1 Q (kvar),18.kV,I18 (A)\n"
        "7/14/2026 3:00 PM,12.5,3812,2328,11.4,9.8",
        ",1,,,18,\nTime,Voltage,P,Q,Voltage,Current\n,kV,kW,kvar,kV,A\n"
        "14-Jul-26 15:00:00,12.5,3812,2328,11.4,9.8",
        "Tag,Timestamp,Value,Quality\nBUS1.KV,1784041200,12.5,Good\nBUS1.KW,1784041200,3812,Good\n"
        "BUS1.KVAR,1784041200,2328,Good\nBUS18.KV,1784041200,11.4,Good\n"
        "BUS18.AMPS,1784041200,9.8,Good\nBUS18.KW,1784041200,0,Bad",
    ],
    ids=["long", "German", "wide", "three header rows", "tags"],
)
def test_layouts_and_spellings(read, text):
    history = read(text)
    assert history.instants == (START,)
    assert shown(history) == {"1": (12.5, 3812, 2328, None), "18": (11.4, None, None, 9.8)}


def test_a_workbook(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Time", "Bus", "Voltage (pu)", "kW"])
    book.active.append([datetime(2026, 7, 14, 15), 1, 1.0, 3812])
    book.save(tmp_path / "export.xlsx")
    assert shown(load_history(tmp_path / "export.xlsx", IEEE33)) == {"1": (12.66, 3812, None, None)}


@pytest.mark.parametrize(
    "text",
    [
        "time,bus,phase,voltage_kv,current_a\nT,684,A,2.37,63\nT,684,C,2.34,71",
        "time,bus,Va (kV),Vc (kV),I_a,I_c\nT,684,2.37,2.34,63,71",
        "time,bus,voltage_kv_1,voltage_kv_3,current_a_a,current_a_c\nT,684,2.37,2.34,63,71",
        "time,684.1 kV,684 V L3-N (V),684 Ia (A),684 phase C amps\nT,2.37,2340,63,71",
    ],
)
def test_phases(read, text):
    history = read(text.replace("T,", "2026-07-14 15:00,"), nosepoint.load("ieee13"))
    assert shown(history) == {"684": ({"1": 2.37, "3": 2.34}, None, None, {"1": 63, "3": 71})}


@pytest.mark.parametrize("phases", [("AB", "BC", "CA"), ("avg",)])
def test_a_third_of_the_power_is_not_taken_for_the_whole(read, phases):
    def rows(power):
        lines = (f"2026-07-14 15:00,1,{phase},12.5,{power}\n" for phase in phases)
        return "time,bus,phase,voltage_kv,p_kw\n" + "".join(lines)

    with pytest.raises(InputError, match="line 2: p_kw is of phase A, B or C, or the total"):
        read(rows(1270))
    assert shown(read(rows("") + "2026-07-14 15:00,1,total,,3810")) == {
        "1": (12.5, 3810, None, None)
    }


def test_a_solar_units_output_is_not_the_flow_in_its_line(read):
    history = read("time,BUS1.KW.PV,6 PV voltage_kv,6 pv_kw\n2026-07-14 15:00,3812,12.1,60")
    assert shown(history) == {"1": (None, 3812, None, None), "6": (12.1, None, None, None)}
    assert history.notes[-1].endswith("name no voltage, power or current: 6 pv_kw")


def test_a_load_is_the_flow_in_its_line_only_at_the_head_or_an_end(read):
    history = read("time,1 load_kw,18 load_kw,6 line load (kW)\n2026-07-14 15:00,3812,90,2110")
    assert {bus: own[1] for bus, own in shown(history).items()} == {"1": 3812, "18": 90, "6": 2110}
    with pytest.raises(InputError, match="column load_kvar: bus 6 feeds other buses"):
        read("time,bus,load_kvar\n2026-07-14 15:00,6,20")


def test_a_value_is_held_until_the_next_is_due_but_not_across_a_gap(read):
    cells = [("11.1", "11.5"), ("", "11.6"), ("11.2", "Bad"), ("", "11.7"), ("", "11.8")]
    cells += [("", ""), ("11.3", "11.9")]
    rows = (f"2026-07-14 15:0{k},12.6,{a},{b}\n" for k, (a, b) in enumerate(cells))
    history = read("time,1 kV,18 kV,33 kV\n" + "".join(rows))
    steps = [history.at(time) for time in history.instants]
    assert [s["18"].age if "18" in s else None for s in steps] == [0, 60, 0, 60, None, None, 0]
    assert ["33" in step for step in steps] == [True, True, False, True, True, False, True]
    assert history.notes[-1].endswith("whose last value is held: bus 18 voltage_kv (every 120 s)")


def test_rounding_is_that_of_the_files_own_unit(read):
    history = read("time,bus,p_mw,voltage_pu\n2026-07-14 15:00,1,3.8,1.000")
    expected = {"p_kw": 100, "voltage_kv": 0.01266}
    assert history.at(START)["1"].resolutions == pytest.approx(expected)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("T,1,12521,3812,2328,204", "column voltage_kv: bus 1: .*volts for kV"),
        ("T,1,7.229,3812,2328,204", "phase voltage for a line voltage"),
        ("T,9,6.767,742,360,39.8", "bus 9: .*phase voltage for a line voltage"),
        ("T,1,12.5,3812,2328,204\nT,18,6.6,,,", "bus 18: .*phase voltage for a line voltage"),
        ("T,1,12.5,3.812,2.328,204.0", "MW for kW"),
        ("T,81,12.5,1,1,1", "line 2: unknown bus id: ieee33 has no bus '81'"),
        ("T,1,12.5,38l2,,", "line 2, column p_kw: '38l2' is not a number"),
        ("T,1,12.5,,,\nT,1,12.6,,,", "line 3: a second, different voltage_kv"),
        ("T,1,Bad,,,", "every reading is a gap"),
    ],
)
def test_slips_are_refused_with_their_cause(read, rows, message):
    with pytest.raises(InputError, match=message):
        read(LONG + rows.replace("T,", "2026-07-14 15:00,"))


def test_an_unknown_bus_in_a_header_is_refused_unless_other_meters_are_chosen(read):
    text = "time,1 kV,18 kV,81 kV\n2026-07-14 15:00,12.6,11.5,11.4"
    with pytest.raises(InputError, match="no bus '81'"):
        read(text)
    assert read(text, meters=["18"]).meters == ("1", "18")
