import cmath
import copy
import math
import random

import pandapower as pp
import pandapower.networks
import pytest

import nosepoint
from nosepoint.grid.phases import flow, margin
from nosepoint.grid.phases.layout import layout
from support.circuits import phasors
from support.reading import noted


@pytest.fixture(scope="module")
def template():
    net = pp.create_empty_network("three phases")
    pp.create_buses(net, 7, [20, 20, 0.4, 0.4, 0.4, 0.4, 0.4])
    pp.create_ext_grid(net, 0, 1.02, 10, s_sc_max_mva=30, rx_max=0.2, x0x_max=2, r0x0_max=0.3)
    zero = {"r0_ohm_per_km": 0.8, "x0_ohm_per_km": 0.35, "c0_nf_per_km": 150}
    for start, end, km in ((0, 1, 5), (2, 3, 0.1), (3, 4, 0.15), (2, 4, 0.3)):
        pp.create_line_from_parameters(net, start, end, km, 0.2, 0.08, 260, 0.3, **zero)
    pp.create_transformer_from_parameters(
        net, 1, 2, 0.4, 20, 0.41, 1.2, 5, 1, 0.4, 150, vector_group="Dyn", vk0_percent=4,
        vkr0_percent=1, mag0_percent=100, mag0_rx=0.1, si0_hv_partial=0.9, tap_side="hv",
        tap_neutral=0, tap_pos=0, tap_step_percent=2.5, tap_changer_type="Ratio",
    )  # fmt: skip
    pp.create_switch(net, 4, 5, "b")
    pp.create_switch(net, 4, 3, "l")
    pp.create_impedance(net, 5, 6, 0.02, 0.01, 1, rft0_pu=0.05, xft0_pu=0.04, gf0_pu=0, bf0_pu=0)
    pp.create_shunt(net, 3, -0.02)
    pp.create_asymmetric_load(net, 6, 0.02, 0.005, 0, 0.004, 0.001, 0)
    return net


@pytest.fixture
def net(template):
    return copy.deepcopy(template)


def gap_pu(feeder, net):
    ours = phasors(flow.solve(feeder.circuit))
    pp.runpp_3ph(net, numba=False, max_iteration=100, tolerance_mva=1e-10)
    return max(
        abs(ours[str(bus), k] - cmath.rect(row[f"vm_{p}_pu"], math.radians(row[f"va_{p}_degree"])))
        for bus, row in net.res_bus_3ph.iterrows()
        for k, p in enumerate("abc", 1)
    )


@pytest.mark.parametrize(
    "seed", [pytest.param(k, marks=[pytest.mark.exhaustive] * (k > 2)) for k in range(24)]
)
def test_voltages_are_those_of_runpp_3ph(net, seed):
    rng = random.Random(seed)
    group, shift = (("Dyn", 150), ("YNyn", 0), ("Yzn", 150), ("YNyn", 180))[seed % 4]
    net.sn_mva = 1 if group == "Yzn" else rng.choice([0.1, 1, 10])
    changes = {"vector_group": group, "shift_degree": shift, "tap_pos": rng.randint(-2, 2)}
    changes |= {"tap_side": rng.choice(["hv", "lv"]), "parallel": rng.randint(1, 2)}
    core = rng.choice([100, 1e3 if group == "Yzn" else 1e4])
    changes |= {"mag0_percent": core, "si0_hv_partial": rng.uniform(0.1, 0.9)}
    for key, value in changes.items():
        net.trafo[key] = value
    net.line["parallel"] = rng.randint(1, 2)
    net.switch.loc[1, "closed"] = rng.random() < 0.5
    for kind in ("wye", "delta"):
        for create in (pp.create_asymmetric_load, pp.create_asymmetric_sgen):
            powers = [rng.uniform(0, 0.015) for _ in range(6)]
            create(net, rng.randint(1, 6), *powers, type=kind, scaling=rng.uniform(0.5, 1))
        pp.create_load(net, rng.randint(1, 6), 0.03, 0.01, type=kind)
        pp.create_sgen(net, rng.randint(1, 6), 0.01, type=kind)
    assert gap_pu(nosepoint.load(net), net) < 1e-6


@pytest.mark.exhaustive
@pytest.mark.parametrize("scenario", ["on_peak_566", "off_peak_1", "off_peak_1440"])
def test_the_european_lv_feeder(scenario):
    net = pandapower.networks.ieee_european_lv_asymmetric(scenario)
    feeder = nosepoint.load(net)
    net.sn_mva = 1  # runpp_3ph stops at a mismatch in per unit, which is coarse on 100 MVA
    assert gap_pu(feeder, net) < 1e-6


def test_files_keep_the_phases_and_balanced_sums_them(net, tmp_path):
    feeder = nosepoint.load(net)
    pp.to_json(net, tmp_path / "net.json")
    nosepoint.save(nosepoint.load(tmp_path / "net.json"), tmp_path / "ours.json")
    nose = margin.find_nose(nosepoint.load(tmp_path / "ours.json").circuit).multiplier
    assert nose == pytest.approx(margin.find_nose(feeder.circuit).multiplier)
    summed = nosepoint.load(net, balanced=True)
    assert summed == feeder.balanced()
    assert noted(summed, "phases were summed: asymmetric_load 0")
    assert nose < 0.5 * nosepoint.find_nose(summed).nose_multiplier
    assert not layout(feeder.circuit).unearthed


def test_equal_phases_stay_balanced(net):
    net.asymmetric_load[["p_a_mw", "p_b_mw", "p_c_mw"]] = 0.01
    net.asymmetric_load[["q_a_mvar", "q_b_mvar", "q_c_mvar"]] = 0.0
    assert nosepoint.load(net).circuit is None


def test_loads_that_runpp_3ph_forgets_are_kept(net):
    pp.create_motor(net, 4, 0.01, 0.9)
    pp.create_load(net, 4, 0.005, type=None)
    assert sum(load.p_mw for load in nosepoint.load(net).circuit.loads) == pytest.approx(0.04)


def test_a_delta_secondary_has_no_earth(net):
    net.trafo["vector_group"], net.asymmetric_load["type"] = "Yd", "delta"
    feeder = nosepoint.load(net)
    assert len(layout(feeder.circuit).unearthed) == 1
    assert gap_pu(feeder, net) < 1e-6


@pytest.mark.parametrize(
    ("table", "column"),
    [
        ("line", "r0_ohm_per_km"),
        ("trafo", "vector_group"),
        ("trafo", "mag0_percent"),
        ("ext_grid", "x0x_max"),
    ],
)
def test_missing_zero_sequence_data_is_named(net, table, column):
    del net[table][column]
    feeder = nosepoint.load(net)
    (line,) = (note for note in feeder.notes if "zero-sequence" in note)
    assert line.startswith("warning: the model is balanced")
    assert f"{table} 0: {column}" in line
    assert feeder.circuit is None
