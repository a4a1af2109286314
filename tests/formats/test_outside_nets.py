"""pandapower's and SimBench's own nets, against pandapower and an outside continuation."""

import json

import pytest

import nosepoint
from nosepoint.cli.main import main
from support import outside_nets
from support.outside_nets import outside_feeder, outside_net, outside_nose, voltage_gaps

# The others take long to build: run them with `pytest -m exhaustive`.
QUICK = (
    *(name for name in outside_nets.PANDAPOWER if "vorstadt" not in name and "extrem" not in name),
    "kb_extrem_landnetz_kabel_trafo",
    "1-LV-rural1--2-sw",
    "1-MV-rural--0-sw",
)
QUICK_WITH_AGENTS = ("oberrhein-generation", "cigre-mv-all", "cigre-lv", *QUICK[-3:])


def nets(quick):
    return pytest.mark.parametrize(
        "name",
        [
            pytest.param(name, marks=[] if name in quick else [pytest.mark.exhaustive])
            for name in (*outside_nets.PANDAPOWER, *outside_nets.SIMBENCH)
        ],
    )


@nets(QUICK)
def test_voltages_and_nose_match_outside_solvers(name, record_property):
    feeder, net = outside_feeder(name), outside_net(name)
    magnitude, angle = voltage_gaps(feeder, net)
    nose = abs(nosepoint.find_nose(feeder).nose_multiplier - outside_nose(net))
    record_property("voltage_gap_pu", float(magnitude))  # workers cannot pass on numpy numbers
    record_property("nose_gap", float(nose))
    assert magnitude < 1e-6
    assert angle < 1e-4
    assert nose < 1e-3


@nets(QUICK_WITH_AGENTS)
def test_agents_and_checker_agree(name, tmp_path, capsys):
    feeder = outside_feeder(name)
    nosepoint.save(feeder, tmp_path / "net.json")
    code = main(["run", str(tmp_path / "net.json"), "--virtual", "--steps", "1", "--json"])
    assert code == 0
    record = json.loads(capsys.readouterr().out)
    assert (record["status"], record["verdict"]) == ("ok", "agree")
    assert record["reporting"] == len(feeder.buses)
    margin = nosepoint.find_nose(feeder).margin_percent
    assert record["margin_percent"]["min"] == pytest.approx(margin, rel=1e-4)
