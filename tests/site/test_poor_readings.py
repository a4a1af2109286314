"""Readings that are old, few or wrong give no all-clear, and the reason is named."""

import pytest

import nosepoint
from nosepoint.agents.alignment import Aligner
from nosepoint.agents.settings import Settings
from nosepoint.broker.messages.reading import QUANTITIES, Sample
from nosepoint.cli.main import main
from nosepoint.grid.errors import InputError
from nosepoint.simulator.checker.layout import loaded_layout
from nosepoint.simulator.checker.metering import Metering
from nosepoint.simulator.historian.history import load_history

IEEE33 = nosepoint.load("ieee33")
# The true margin is 68% at first, and 25%, 11% and 3% after each quarter of an hour.
FIRST = {
    "1": (12.7, 8296.6, 5113.7, 441.1),
    "9": (10.732, 1520.4, 768.9, 90.4),
    "31": (10.086, 1054.7, 532.8, 66.3),
    "16": (9.992, 365.3, 144.8, 22.8),
}


def export(folder, rows):
    lines = (f"2026-07-14 {time},{bus},{','.join(map(str, cells))}\n" for time, bus, cells in rows)
    (folder / "export.csv").write_text(f"time,bus,{','.join(QUANTITIES)}\n" + "".join(lines))
    return folder / "export.csv"


@pytest.fixture
def replay(tmp_path, capsys):
    def replay(rows):
        flags = ["--virtual", "--min-voltage", "0.1"]  # so that the lines show the margin's alarm
        assert not main(["run", "ieee33", "--readings", str(export(tmp_path, rows)), *flags])
        return [line for line in capsys.readouterr().out.splitlines() if line.startswith("step")]

    return replay


def test_an_outage_is_unknown_and_gets_no_advice(replay):
    whole = [(time, bus, FIRST[bus]) for time in ("15:15", "16:15") for bus in FIRST]
    first, *outage, last = replay([*whole, ("15:30", "1", [12.723]), ("16:00", "1", [12.744])])
    assert " normal " in first
    assert " normal " in last
    assert len(outage) == 2
    for line in outage:
        assert all(words in line for words in (" unknown ", ", agree", "too few or too old"))
        assert "Shed" not in line


@pytest.mark.parametrize("minutes", [1, 5, 15])
def test_live_the_band_of_old_readings_covers_a_ramp_of_the_whole_load(minutes):
    settings = Settings(meters=tuple(FIRST))
    aligner, time = Aligner(settings), 6000 + 60 * minutes
    for bus, values in FIRST.items():
        aligner.hear(bus, Sample(timestamp=6000, **dict(zip(QUANTITIES, values, strict=True))), 0)
    aligner.hear("1", Sample(timestamp=time, voltage_kv=12.7), 0)
    readings = aligner.join(time, 60, 0)
    found = Metering(IEEE33, settings, None).estimate(loaded_layout(IEEE33), readings, time)
    assert found.margin_percent - 2 * found.uncertainty_percent < 168 / (1 + 0.05 * minutes) - 100


def test_a_bad_cell_does_not_lengthen_a_values_life(tmp_path):
    rows = [("15:15", "9", [10.7]), ("15:30", "1", [12.7]), ("16:15", "9", ["Bad"])]
    history = load_history(export(tmp_path, rows), IEEE33)
    assert "9" not in history.at(history.instants[1])


def test_a_head_alone(replay):
    rows = [(12.744, 16827.0, 10639.0), (12.706, 0.0, 0.0, 0.0), (12.706, 14.471, 9.043)]
    loaded, zero, megawatts = (replay([("15:00", "1", row)])[0] for row in rows)
    assert all(words in loaded for words in (" critical ", "Shed"))
    assert all(words in zero for words in (" unknown ", ", agree", "show no load"))
    assert all(words in megawatts for words in (" unknown ", "MW for kW"))


def test_megawatts_are_not_taken_for_a_phase_voltage(tmp_path):
    rows = [("15:45", "1", (12.706, 14.471, 9.043)), ("15:45", "31", (7.947, 1.601, 0.829))]
    with pytest.raises(InputError, match=r"column p_kw: bus 1: .*MW for kW"):
        load_history(export(tmp_path, rows), IEEE33)


def test_a_bus_without_a_meter_has_no_bad_meter(tmp_path, capsys):
    meters = {
        "1": (12.706, 11577.04, 7234.24, 622.08),  # 20% low
        "9": (9.002, 2467.2, 1268.5, 171.3),
        "31": (7.947, 1601.3, 829.3, 126.1),
        "16": (7.731, 555.7, 226.1, 44.4),
    }
    path = export(tmp_path, [("15:45", bus, cells) for bus, cells in meters.items()])
    main(["run", "ieee33", "--readings", str(path), "--virtual"])
    shown = capsys.readouterr().out
    assert "which has no meter" in shown
    assert "bad meter" not in shown
