"""A bus's state where meters are exact: its reading, or else a reconstruction from those around."""

from __future__ import annotations

from collections.abc import Mapping

from nosepoint.agents.formulation import bad_data, reconstruction
from nosepoint.agents.formulation.state import BusState, from_reading, parent_voltage
from nosepoint.broker.messages.base import Reason
from nosepoint.broker.messages.blocks import (
    FlowEstimate,
    FlowRequest,
    LastDemand,
    Place,
    RadialBlock,
)
from nosepoint.broker.messages.reading import Reading


class StateEstimator:
    """For one step. ``last`` is the bus's latest trusted demand.

    A meter that was ``named_bad`` at the step before is used only if it agrees with its neighbours
    again. ``absent`` is the cause to give if there is no reading. The bus is ``helpless`` if its
    reading does not fit, and a child has none to trust: the meters are then not exact after all.
    """

    def __init__(self, last: LastDemand | None, absent: Reason, *, named_bad: bool) -> None:
        self.helpless = False
        self.state: BusState | None = None
        self._last, self._named_bad = last, named_bad
        self._reason = absent
        self._measured: BusState | None = None

    def read(self, reading: Reading) -> None:
        self._measured, self._reason = from_reading(reading), "bad_meter"

    def update(
        self,
        place: Place,
        blocks: Mapping[str, RadialBlock],
        requests: Mapping[str, FlowRequest],
        answer: FlowEstimate | None,
    ) -> tuple[FlowRequest | None, dict[str, FlowEstimate]]:
        """Gives what to ask of the parent, and the answers to the unmetered children."""
        metered, unmetered = {}, {}
        for child in place.children:
            if child in blocks and not blocks[child].rebuilt:
                metered[child] = blocks[child]
            elif child in requests:
                unmetered[child] = requests[child]
        own = self._measured
        if own and not bad_data.is_consistent(own, place):
            own = None
        trusted = own is not None and not self._named_bad
        self.helpless = own is None and self._reason == "bad_meter" and bool(unmetered)
        if trusted:
            self.state = own
        if len(metered) + len(unmetered) < len(place.children) or (trusted and not unmetered):
            return None, {}
        ups, asking, request = list(metered.values()), list(unmetered.values()), None
        if not trusted and place.source:
            self.state = self._at_source(own, place, metered) or self.state
        elif not trusted:
            request = reconstruction.request(place, self._last, ups, asking)
            if answer is not None:
                self.state = self._below_source(own, place, ups, answer)
        if self.state is None or not asking:
            return request, {}
        answers = reconstruction.answers(self.state, place, self._last, ups, asking)
        return request, dict(zip(unmetered, answers, strict=True))

    def _at_source(
        self, own: BusState | None, place: Place, metered: Mapping[str, RadialBlock]
    ) -> BusState | None:
        ups = list(metered.values())
        if not ups or len(ups) < len(place.children):
            return own
        if own and _confirmed(own, ups) and bad_data.balance(own, place, metered) is not False:
            return own
        return reconstruction.from_children(place, self._last, ups, self._reason)

    def _below_source(
        self, own: BusState | None, place: Place, ups: list[RadialBlock], answer: FlowEstimate
    ) -> BusState:
        seen = own and (answer.rebuilt or bad_data.agree(answer.v, parent_voltage(own, place.line)))
        if own and seen and (not ups or _confirmed(own, ups)):
            return own
        return reconstruction.from_answer(answer, place, self._last, self._reason)


def _confirmed(state: BusState, children: list[RadialBlock]) -> bool:
    return any(bad_data.confirms(state, child) for child in children)
