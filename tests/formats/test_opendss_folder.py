"""A folder stands for the one OpenDSS circuit in it."""

import pytest

import nosepoint
from support.reading import refusal, written

MASTER = """New Circuit.town basekv=11 bus1=A
Redirect lines.dss
New Load.p bus1=B kv=11 kw=300 kvar=100
Set voltagebases=[11]
Calcv
"""


@pytest.fixture
def folder(tmp_path):
    written(tmp_path, "New Line.one A B length=1\n", "lines.dss")
    written(tmp_path, "A,0,0\nB,1,1\n", "coordinates.csv")
    written(tmp_path, MASTER, "Master.DSS")
    return tmp_path


def test_the_script_that_starts_a_circuit_is_read(folder):
    feeder = nosepoint.load(folder)
    assert (feeder.name, feeder.load_mw) == ("town", pytest.approx(0.3))


def test_two_circuits_are_named_and_neither_is_chosen(folder):
    written(folder, MASTER, "other.dss")
    message = refusal(folder)
    assert "Master.DSS" in message
    assert "other.dss" in message
