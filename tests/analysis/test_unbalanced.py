"""The analyses of unbalanced circuits, through the public API."""

import json

import pytest

import nosepoint
from support.circuits import UNBALANCED, loaded

CIRCUITS = [
    pytest.param(name, marks=[pytest.mark.exhaustive] * (int(row["buses"]) > 140))
    for name, row in UNBALANCED.items()
]


@pytest.mark.parametrize("name", CIRCUITS)
def test_analyze_gives_the_reference_table(name):
    row, feeder = UNBALANCED[name], loaded(name)
    result = nosepoint.analyze(feeder)
    assert result.nose_multiplier == pytest.approx(float(row["nose_multiplier"]), rel=1e-4)
    assert result.margin_mw == pytest.approx(feeder.load_mw * result.margin_percent / 100, rel=1e-6)
    assert sum(phase.load_mw for phase in result.per_phase) == pytest.approx(feeder.load_mw)
    assert min(bus.voltage_pu for bus in result.per_bus) == result.min_voltage_pu
    if row["min_voltage_pu"]:
        assert result.min_voltage_pu == pytest.approx(float(row["min_voltage_pu"]), abs=1e-6)
        assert f"{result.min_voltage_bus}.{result.min_voltage_phase}" == row["min_voltage_node"]
    json.dumps(result.to_dict(), allow_nan=False)
