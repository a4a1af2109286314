"""Messages for the dashboard, and a site that speaks them without computing anything."""

import math
import random

from nosepoint.broker.codec import decode, encode
from nosepoint.broker.messages.base import Cause
from nosepoint.broker.messages.estimate import Estimate, Margin
from nosepoint.broker.messages.limits import Violation
from nosepoint.broker.messages.plant import PlantState
from nosepoint.broker.messages.record import FeederMap, MapLine, Record, Spread
from nosepoint.broker.tap import Tap
from nosepoint.broker.topics import Address
from nosepoint.dashboard.service import TOPIC, DashboardService
from nosepoint.dashboard.viewer import Viewer
from support.virtual import World

SHAPES = {
    "chain": lambda bus, dice: bus - 1,
    "star": lambda bus, dice: 0,
    "bush": lambda bus, dice: dice.randrange(bus),
    "rural": lambda bus, dice: bus - 1 if dice.random() < 0.8 else dice.randrange(bus),
}

OVERLOADED = {
    "limit_alarm": "violated",
    "violations": [Violation(kind="overload", bus="2", value=280, limit=100)],
    "violations_total": 1,
    "unrated_lines": 0,
    "margin_mw": 9.7,
    "voltage_headroom_mw": 0.5,
    "voltage_headroom_bus": "2",
    "thermal_headroom_mw": -0.4,
    "thermal_headroom_bus": "2",
    "binding_limit": "thermal",
}
CUT_OFF = {
    "status": "degraded",
    "limit_doubt": "uncertain",
    "causes": [Cause(bus=bus, reason="cut_off") for bus in "12"],
}
UNRATED = {"limit_doubt": "unrated", "unrated_lines": 2, "margin_mw": 9.7}


def watched(feeder, scenario=None, **settings):
    """A real site on the virtual network, every message of its dashboard topic, and a viewer."""
    world, boards = World(feeder, scenario, **settings), []
    viewer = Viewer(lambda: world.network.now)
    world.network.add(lambda boot: Tap([TOPIC], lambda _, board: boards.append(board)))
    world.network.add(lambda boot: viewer)
    world.network.add(lambda boot: DashboardService(boot, world.settings.timing))
    return world, boards, viewer


def parents_of(buses, shape="chain", seed=0):
    dice = random.Random(seed)
    return {str(bus): str(SHAPES[shape](bus, dice)) if bus else None for bus in range(buses)}


def feeder_map(parents, **fields):
    lines = [
        MapLine(id=bus, from_bus=parent, to_bus=bus, closed=True)
        for bus, parent in parents.items()
        if parent is not None
    ]
    usual = {
        "name": "test",
        "base_mva": 1,
        "sources": [bus for bus, parent in parents.items() if parent is None],
        "lines": lines,
        "warning_percent": 20,
        "critical_percent": 5,
        "min_voltage_pu": 0.9,
        "heartbeat": 0.5,
    }
    return FeederMap(parents=parents, **usual | fields)


def record(step=0, margin=50.0, **fields):
    usual = {
        "run": "run",
        "final": True,
        "status": "ok",
        "verdict": "agree",
        "alarm": "normal",
        "vsia_alarm": False,
        "agents": 3,
        "reporting": 3,
        "load_mw": 1 + step / 10,
        "load_multiplier": 1 + step / 10,
        "vsia": Spread(min=-0.25, max=-0.25, reference=-0.25),
        "margin_percent": Spread(min=margin, max=margin, reference=margin),
        "margin_step": step,
        "weakest_bus": "2",
    }
    return Record(step=step, **usual | fields)


def unfinished(step, **fields):
    unknown = {"status": "stale", "verdict": "incomplete", "alarm": "unknown", "converging": 3}
    return record(step, None, final=False, **unknown | fields)


class Stage:
    """A dashboard service and a viewer, joined through the codec, on the test's own clock."""

    def __init__(self, parents=None):
        self.now = 0.0
        self.parents = parents or parents_of(3)
        self.service = DashboardService("boot")
        self.viewer = Viewer(lambda: self.now)
        self.sent, self.summaries, self.results = [], [], []
        self.viewer.on_result.append(self.results.append)
        self._sequence = 0
        self.service.connected(self.now)
        self.poll()

    def draw(self, **fields):
        feeder = feeder_map(self.parents, **fields)
        self.service.receive(Address("feeder"), feeder, self.now)
        self.viewer.receive(Address("feeder"), feeder, self.now)
        return self

    def say(self, kind, message, bus=None):
        self.service.receive(Address(kind, bus), message, self.now)
        self.poll()

    def estimate(self, bus, step=0, **fields):
        self._sequence += 1
        usual = {
            "boot": "agent",
            "sequence": self._sequence,
            "run": "run",
            "status": "ok",
            "vsia": -0.25,
            "margin": Margin(step=step, status="ok", outcome="found", percent=50),
        }
        self.service.receive(
            Address("estimate", bus), Estimate(step=step, **usual | fields), self.now
        )

    def plant(self, step=0, **fields):
        self.say("plant", PlantState(run="run", step=step, load_multiplier=1, load_mw=1, **fields))

    def step(self, step=0, **fields):
        """A whole step in which all goes well."""
        self.plant(step)
        for index, bus in enumerate(self.parents):
            voltage = 1 - 0.2 * math.sqrt(index / len(self.parents))
            self.estimate(bus, step, voltage_pu=voltage, term=voltage**2, seconds=0.01)
        self.say("check", record(step, **fields))

    def wait(self, seconds, meanwhile=lambda: None):
        end = self.now + seconds
        while self.service.wake_at <= end:
            self.now = self.service.wake_at
            meanwhile()
            self.poll()
        self.now = end

    def poll(self):
        for address, message in self.service.poll(self.now):
            if address.kind == "summary":
                self.summaries.append(decode("summary", encode("summary", message)))
                continue
            self.sent.append(decode("dashboard", encode("dashboard", message)))
            self.viewer.receive(TOPIC, self.sent[-1], self.now)
        assert self.service.wake_at > self.now
