"""VSIA, the mean of ln φ′ over the buses: each bus's term, and the consensus on their mean.

φ′ is the bus's diagonal entry in the reduced Jacobian of the branch flow model (Aolaritei,
Bolognani and Dörfler, 2017). It needs only the bus's meter, its line, and the impedance back to
the source. So each agent works out its own, and all that remains is to agree on an average.

``agents/consensus.py`` carries these sums between neighbours, and has the iterative algorithms.
Only the checker writes φ′ again, so that it shares no arithmetic with what it checks.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

# A float, an array over the buses, or an optimiser's symbols.
_Values = TypeVar("_Values", bound=Any)


def diagonal_term(v: _Values, ell: _Values, line: Any, path: Any) -> _Values:
    """``φ′ = v − ℓ·(r² + x² + 2(r·R + x·X))``, from the squared voltage and squared current.

    ``line`` is ``r + jx``. ``path`` is ``R + jX``, from the source to the head of that line.
    """
    r, x = line.real, line.imag
    term: _Values = v - ell * (r * r + x * x + 2.0 * (r * path.real + x * path.imag))
    return term


def path_impedances(lines: Iterable[tuple[int, complex, float]]) -> list[complex]:
    """Every bus's ``path``, from its parent's row (a source's is negative), line and ratio.

    A bus adds its line to its path and hands that to its children. Each refers it to its own side
    of a transformer. Parents come first.
    """
    paths: list[complex] = []
    onward: list[complex] = []
    for parent, line, ratio in lines:
        paths.append(ratio * onward[parent] if parent >= 0 else 0j)
        onward.append(paths[-1] + line if parent >= 0 else 0j)
    return paths


class LogSum(NamedTuple):
    """Σ ln φ′ over some buses. ``reconstructed`` says that not all of it comes from meters."""

    total: float
    terms: int
    reconstructed: bool


def own_sum(term: float | None, reconstructed: bool) -> LogSum:
    """One bus's share. A source has no term, and one that is not positive has no logarithm."""
    if term is not None and term > 0:
        return LogSum(math.log(term), 1, reconstructed)
    return LogSum(0.0, 0, reconstructed)


def tree_consensus(
    own: LogSum, heard: Sequence[LogSum | None]
) -> tuple[LogSum, list[LogSum | None]]:
    """The sum of all that is known here, and what to tell each neighbour, if anything yet.

    ``heard`` holds each neighbour's sum over its side of their line. A neighbour is told the sum
    over this side, which is known once all the others have spoken. So the sums meet in the middle
    of the tree, and after one diameter ``total / terms`` is the exact VSIA at every bus.
    """
    awaited = heard.count(None)
    sides = [side or _NOTHING for side in heard]
    # A neighbour's sum is added up from both ends of the list. Taking its own share off the
    # total would round differently as that share changes, and echo between the two.
    before, terms, reconstructed = own.total, own.terms, int(own.reconstructed)
    after = [0.0]
    for side in reversed(sides):
        after.append(after[-1] + side.total)
        terms += side.terms
        reconstructed += side.reconstructed
    after.pop()
    replies: list[LogSum | None] = []
    for side in sides:
        total = before + after.pop()
        if awaited == (side is _NOTHING):
            replies.append(LogSum(total, terms - side.terms, reconstructed > side.reconstructed))
        else:
            replies.append(None)
        before += side.total
    return LogSum(before, terms, reconstructed > 0), replies


_NOTHING = LogSum(0.0, 0, False)
