"""What a bus expects to draw, and how it reads its meter: the inputs to its state estimate."""

from __future__ import annotations

from dataclasses import dataclass, field

from nosepoint.agents.forecast import Forecast
from nosepoint.agents.measurement import Measurement, MeterBase, measure
from nosepoint.agents.settings import Settings
from nosepoint.broker.messages.blocks import Expected
from nosepoint.broker.messages.reading import Reading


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

    def inexact(self, reading: Reading | None) -> bool:
        """Whether the bus has no meter, or one that does not claim to be exact."""
        return not self.metered or (reading is not None and not claims_exact(reading))


def claims_exact(reading: Reading) -> bool:
    return reading.meter is None and not reading.sigma
