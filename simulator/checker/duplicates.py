"""Tells two senders on one topic from one sender that has restarted."""

from __future__ import annotations

_REMEMBERED = 4


class DuplicateDetector:
    """A restart's two ids follow each other. Duplicates are heard over the same span of time."""

    __slots__ = ("_spans",)

    def __init__(self) -> None:
        self._spans: dict[str, tuple[float, float]] = {}

    def hear(self, origin: str, now: float) -> None:
        first, _ = self._spans.pop(origin, (now, now))
        self._spans[origin] = (first, now)
        if len(self._spans) > _REMEMBERED:
            del self._spans[next(iter(self._spans))]

    def duplicates(self, since: float, overlap: float) -> list[str]:
        """Ids heard after ``since`` that shared more than ``overlap`` seconds with another."""
        if len(self._spans) < 2:
            return []
        recent = {origin: span for origin, span in self._spans.items() if span[1] > since}
        return sorted(
            origin
            for origin, (first, last) in recent.items()
            if any(
                other != origin and min(last, end) - max(first, start) > overlap
                for other, (start, end) in recent.items()
            )
        )
