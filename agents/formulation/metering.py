"""What a bus expects to draw, and how it reads its meter: the inputs to its state estimate."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

from nosepoint.agents.forecast import Forecast
from nosepoint.agents.measurement import MEGAWATTS_BELOW, Measurement, MeterBase, measure
from nosepoint.agents.settings import Settings
from nosepoint.broker.messages.blocks import Expected
from nosepoint.broker.messages.fit import Findings
from nosepoint.broker.messages.reading import Reading

_FAR_SOURCE = 0.15  # three of its deviations


@dataclass(frozen=True, slots=True)
class Metering:
    """``voltage_pu`` is a source's in the model. ``line`` and ``ties`` are the ids of the bus's own
    line, and of the open ones that end at it, in the feeder as loaded.
    """

    settings: Settings = field(default_factory=Settings)
    base_mva: float = 1.0
    metered: bool = True
    base: MeterBase | None = None
    forecast: Forecast = field(default_factory=Forecast)
    voltage_pu: float = 1.0
    line: str | None = None
    ties: tuple[str, ...] = ()

    @classmethod
    def of_neighbour(cls, expected: Expected | None, settings: Settings, mva: float) -> Metering:
        """For a stand-in, from what the bus told its backup."""
        if expected is None:
            return cls(settings, mva)
        (p, q), (made_p, made_q) = expected.load, expected.generation
        forecast = Forecast(load_p=p, load_q=q, generation_p=made_p, generation_q=made_q)
        return cls(settings, mva, expected.metered, None, forecast, expected.voltage_pu)

    def expected(self, time: float) -> Expected:
        now = self.forecast.at(time)
        return Expected(
            load=(now.load_p, now.load_q),
            generation=(now.generation_p, now.generation_q),
            voltage_pu=self.voltage_pu,
            metered=self.metered,
        )

    def measure(self, reading: Reading) -> Measurement:
        return measure(reading, self.base, self.base_mva, self.settings.meter_error)

    def review(
        self, reading: Reading | None, findings: Findings, load_factor: float, source_error: float
    ) -> Findings:
        """A slip at this bus casts doubt on how its meter was set up, so there is no all-clear."""
        if abs(source_error) > _FAR_SOURCE:
            side = "above" if source_error > 0 else "below"
            note = f"a source's voltage seems to be {abs(source_error):.0%} {side} the model's"
            findings = replace(findings, suspect=True, notes=(note, *findings.notes))
        if reading is None or reading.meter is None:
            return findings
        megawatts = self.base and self.base.head and load_factor < MEGAWATTS_BELOW
        slipped = self.measure(reading).slips or (megawatts and reading.meter.current_a is None)
        return replace(findings, suspect=True) if slipped else findings

    def inexact(self, reading: Reading | None) -> bool:
        """Whether the bus has no meter, or one that does not claim to be exact."""
        return not self.metered or (reading is not None and not claims_exact(reading))


def claims_exact(reading: Reading) -> bool:
    return reading.meter is None and not reading.sigma
