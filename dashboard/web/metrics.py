"""The scene as Prometheus metrics. A figure that is not known has no sample."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import get_args

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from nosepoint.broker.messages.dashboard import Banner
from nosepoint.broker.messages.estimate import AgentStatus
from nosepoint.broker.messages.record import Record
from nosepoint.dashboard import wording
from nosepoint.dashboard.viewer import Scene

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


def exposition(scene: Scene, site: str) -> bytes:
    registry = CollectorRegistry()
    registry.register(_SceneCollector(scene, site))
    return generate_latest(registry)


class _SceneCollector(Collector):
    def __init__(self, scene: Scene, site: str) -> None:
        self._scene = scene
        self._site = site

    def collect(self) -> Iterator[Metric]:
        scene, record = self._scene, self._scene.board
        yield self._gauge("current", "1 while the figures are current", scene.outage is None)
        worse = {state: state == wording.banner(record) for state in get_args(Banner)}
        yield self._labelled("state", "1 for the worse of the two alarms", "state", worse)
        for name in ("alarm", "limit_alarm", "status", "verdict"):
            states = get_args(Record.model_fields[name].annotation)
            flags = {state: state == getattr(record, name) for state in states}
            yield self._labelled(name, f"1 for the {name} in force", name, flags)
        if scene.outage is None:
            yield from (self._gauge(*figure) for figure in _figures(scene))
            counts = Counter[str](view.status for view in scene.board.statuses().values())
            agents = {state: counts[state] for state in (*get_args(AgentStatus), "dead")}
            yield self._labelled("agents", "Agents in each state", "state", agents)
            weakest = {record.weakest_bus: 1} if record.weakest_bus else {}
            yield self._labelled("weakest_bus", "1 for the weakest bus", "bus", weakest)
            yield from self._phases(record)
            yield from self._limits(record)
            warnings = dict.fromkeys(record.warnings, 1)
            summary = "1 for each warning in force, such as of a model that the meters contradict"
            yield self._labelled("warning", summary, "text", warnings)
            summary = "Bad messages that the agents and the checker have dropped"
            yield self._labelled("dropped_messages", summary, "reason", scene.board.dropped)

    def _phases(self, record: Record) -> Iterator[Metric]:
        for name, phase in (
            ("weakest", record.weakest_phase),
            ("min_voltage", record.min_voltage_phase),
        ):
            flags = {} if phase is None else {str(phase): 1}
            yield self._labelled(f"{name}_phase", "1 for that phase", "phase", flags)

    def _limits(self, record: Record) -> Iterator[Metric]:
        first = {str(record.binding_limit): 1} if record.binding_limit else {}
        yield self._labelled("binding_limit", "1 for the limit that is met first", "limit", first)
        for name, summary in (("value", "In pu, A or %, of the worst"), ("limit", "Its limit")):
            labels = ["site", "kind", "bus", "phase"]
            family = GaugeMetricFamily(f"nosepoint_violation_{name}", summary, labels=labels)
            # Two lines may feed one bus, and a scraper refuses a repeated sample.
            samples = {
                (one.kind, one.bus, str(one.phase or "")): getattr(one, name)
                for one in reversed(record.violations)
            }
            for place, value in samples.items():
                family.add_metric([self._site, *place], value)
            yield family

    def _gauge(self, name: str, summary: str, value: float | None) -> Metric:
        family = GaugeMetricFamily(f"nosepoint_{name}", summary, labels=["site"])
        if value is not None:
            family.add_metric([self._site], float(value))
        return family

    def _labelled(self, name: str, summary: str, label: str, values: Mapping[str, float]) -> Metric:
        family = GaugeMetricFamily(f"nosepoint_{name}", summary, labels=["site", label])
        for key, value in values.items():
            family.add_metric([self._site, key], float(value))
        return family


def _figures(scene: Scene) -> list[tuple[str, str, float | None]]:
    record, actions = scene.board, scene.board.actions.values()
    margin, reach = record.margin_percent.min, 2 * (record.margin_uncertainty_percent or 0.0)
    low, high = (None, None) if margin is None else (margin - reach, margin + reach)
    judged = record.limit_alarm != "unknown" or record.limit_doubt == "unrated"
    return [
        ("step", "The step that the figures are for", record.step),
        ("load_mw", "Total load", record.load_mw),
        ("load_multiplier", "Of the ramped buses", record.load_multiplier),
        ("margin_percent", "The lowest load margin that any agent holds", margin),
        ("margin_uncertainty_percent", "Its standard deviation", record.margin_uncertainty_percent),
        ("margin_low_percent", "The margin less two of those, which the alarm goes by", low),
        ("margin_high_percent", "The margin plus two of those", high),
        ("margin_mw", "Load that can be added before collapse", record.margin_mw),
        ("voltage_headroom_percent", "Growth to the limit", record.voltage_headroom_percent),
        ("voltage_headroom_mw", "The same in load", record.voltage_headroom_mw),
        ("thermal_headroom_percent", "Growth to a rating", record.thermal_headroom_percent),
        ("thermal_headroom_mw", "The same in load", record.thermal_headroom_mw),
        ("violations", "Limits that are violated", record.violations_total if judged else None),
        ("unrated_lines", "Lines whose loading is unknown", record.unrated_lines),
        ("min_voltage_pu", "The lowest bus voltage", record.min_voltage_pu),
        ("max_unbalance_percent", "The largest voltage unbalance", record.max_unbalance_percent),
        ("vsia", "The lowest VSIA that any agent holds", wording.vsia(record)),
        ("vsia_spread", "Highest less lowest VSIA over the agents", wording.width(record.vsia)),
        ("vsia_alarm", "1 while VSIA is below -0.8", record.vsia_alarm),
        ("vsi", "The lowest exact VSI that any agent holds", record.vsi.min),
        ("agreement_seconds", "From reading to agreement", record.seconds),
        ("step_messages", "Neighbour messages for VSIA and VSI in this step", record.messages),
        ("shed_mw", "Load shed by protection", sum(each.shed_mw for each in actions)),
        ("support_mvar", "Reactive support in force", sum(each.support_mvar for each in actions)),
    ]
