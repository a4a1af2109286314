"""One file for each shape that tables and profiles come in, against answers computed elsewhere."""

import argparse
import csv
from pathlib import Path

import pytest

import nosepoint
from nosepoint.cli.feeder import add_feeder_arguments, feeder_from
from nosepoint.grid.profile import load_profile

FOLDER = Path(__file__).with_name("tables")
ROWS = list(csv.DictReader((FOLDER / "expected.csv").read_text().splitlines()))
# Ohms and per unit both give a likely feeder here, so the reader must ask.
SETTLED_BY = {"per-unit-no-base.csv": "from, to, R (pu), X (pu), P (kW), Q (kVAr)"}


def read(*arguments):
    parser = argparse.ArgumentParser()
    add_feeder_arguments(parser)
    return feeder_from(parser.parse_args(arguments))


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["file"])
def test_a_file_gives_its_known_answer(row, monkeypatch, tmp_path):
    monkeypatch.chdir(FOLDER)
    name, arguments = row["file"], row["arguments"].split()
    if row["outcome"] == "profile":
        profile = load_profile(name, read(*arguments))
        totals = [profile.feeder_at(k).load_mw for k in range(len(profile))]
        assert totals == pytest.approx([float(mw) for mw in row["min_voltage_pu"].split()])
        return
    if name in SETTLED_BY:
        unnamed = tmp_path / "feeder.csv"  # the file's own name gives the unit away
        unnamed.write_bytes((FOLDER / name).read_bytes())
        with pytest.raises(nosepoint.InputError) as caught:
            read(str(unnamed), *arguments)
        assert f'--columns "{SETTLED_BY[name]}"' in str(caught.value)
        name, arguments = str(unnamed), [*arguments, "--columns", SETTLED_BY[name]]
    feeder = read(name, *arguments)
    lowest = nosepoint.power_flow(feeder).min_voltage_pu
    assert lowest == pytest.approx(float(row["min_voltage_pu"]), abs=1e-7)
    nose = nosepoint.find_nose(feeder).nose_multiplier
    assert nose == pytest.approx(float(row["nose_multiplier"]), rel=1e-5)
