"""A recording of a real feeder at one load, solved centrally, as if its agents had reported it."""

import nosepoint
from nosepoint.agents.settings import Settings
from nosepoint.broker.messages.estimate import PhaseEstimate
from nosepoint.broker.messages.limits import Violation, worst_first
from nosepoint.broker.topics import Address
from nosepoint.dashboard.recording.recorder import recording
from nosepoint.simulator.checker.feeder_map import balanced_lines, circuit_lines, feeder_map
from support.boards import Stage, record

_COPIED = (
    "load_mw",
    "margin_mw",
    "weakest_bus",
    "weakest_phase",
    "min_voltage_pu",
    "min_voltage_bus",
)
_OF_LIMITS = ("limit_", "voltage_headroom", "thermal_headroom", "binding", "rated", "unrated")


def recorded(path, feeder, open=(), close=(), **settings):
    """Returns the analysis that the recording shows, with those lines switched."""
    now = feeder.switched(open, close)
    result = nosepoint.analyze(now)
    closed = {line.id for line in now.lines if line.closed}
    lines = circuit_lines(now.circuit) if now.circuit else balanced_lines(now, closed)
    drawn = feeder_map(feeder, tuple(lines), Settings(**settings))
    phases, loadings = {}, {}
    for one in result.per_phase:
        phases.setdefault(one.bus, []).append(
            PhaseEstimate(phase=one.phase, voltage_pu=one.voltage_pu)
        )
    for line in result.per_line:
        if line.loading_percent is not None:
            loadings[line.bus] = max(line.loading_percent, loadings.get(line.bus, 0))
    figures = {
        key: value
        for key, value in vars(result).items()
        if key in _COPIED or key.startswith(_OF_LIMITS)
    }
    violations = (
        Violation(**dict(zip(one._fields[:5], one, strict=False))) for one in result.violations
    )
    figures |= {"violations": worst_first(violations), "violations_total": result.violations_total}
    stage = Stage(drawn.parents)
    with recording(path, feeder.name, stage.viewer):
        stage.service.receive(Address("feeder"), drawn, stage.now)
        stage.viewer.receive(Address("feeder"), drawn, stage.now)
        stage.plant()
        for bus in result.per_bus:
            if bus.bus in drawn.parents:
                own = {"phases": phases[bus.bus]} if bus.bus in phases else {}
                stage.estimate(
                    bus.bus,
                    voltage_pu=bus.voltage_pu,
                    term=bus.term,
                    loading_percent=loadings.get(bus.bus),
                    **own,
                )
        stage.say("check", record(0, result.margin_percent, **figures))
    return result
