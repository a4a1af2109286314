"""One step's sweep: blocks go from the leaves to the root, and the conclusion comes back.

Every part is a function of the parts that came before it, and says whether it rests on anything
but this step's own readings. So a late reading or a returning neighbour simply flows through, and
a conclusion with no causes is right however the messages were lost or ordered.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Protocol

from nosepoint.agents.sweep.link import Heard, Link
from nosepoint.agents.sweep.schedule import same_step
from nosepoint.agents.sweep.tree import MessageTree
from nosepoint.broker.messages.neighbour import Answer, Block, Conclusion, Request
from nosepoint.broker.messages.reading import Stamp

_SILENT = Heard()


class StepFormulation(Protocol):
    """All that the sweep asks of one bus at one step. The keys are the children's ids."""

    @property
    def block_type(self) -> type[Block]:
        """Blocks and answers of another formulation are passed over."""

    @property
    def answer_type(self) -> type[Answer]: ...

    def estimate(
        self, blocks: Mapping[str, Any], requests: Mapping[str, Request], answer: Any, /
    ) -> tuple[Request | None, Mapping[str, Answer]]:
        """Estimate the bus's state. Gives what to ask of the parent, and the children's answers."""

    def eliminate(self, blocks: Mapping[str, Any], /) -> Block | None:
        """The subtree's block from all its children's, unless the state is still unknown."""

    def conclude(self, whole: Any, /) -> Conclusion:
        """What the root's block says of the feeder."""


def heard_at_step(tree: MessageTree, stamp: Stamp) -> dict[Link, Heard]:
    """Each link's parts. A neighbour that is at another step has said nothing."""
    return {
        link: link.heard if same_step(link.heard.stamp, stamp) else _SILENT
        for link in tree.branches
    }


def pass_up(
    tree: MessageTree, heard: Mapping[Link, Heard], bus: StepFormulation
) -> Conclusion | None:
    """Send the parent this subtree's block, once it is whole. The root gives the conclusion."""
    parent, blocks, requests = tree.parent, {}, {}
    for link in tree.children:
        parts = heard[link]
        if isinstance(parts.up, bus.block_type):
            blocks[link.neighbour] = parts.up
        if parts.need:
            requests[link.neighbour] = parts.need
    grant = heard[parent].grant if parent else None
    grant = grant if isinstance(grant, bus.answer_type) else None
    request, answers = bus.estimate(blocks, requests, grant)
    if parent and request:
        parent.send.need = request
    for child, answer in answers.items():
        tree.links[child].send.grant = answer
    if len(blocks) == len(tree.children) and (block := bus.eliminate(blocks)):
        if parent is None:
            return bus.conclude(block)
        parent.send.up = block
    return None


def pass_down(
    tree: MessageTree, heard: Mapping[Link, Heard], known: Conclusion | None
) -> Conclusion | None:
    """Hand the newest conclusion to the children, and give it."""
    if tree.parent is not None:
        known = heard[tree.parent].down or known
    if known is not None:
        for link in tree.children:
            link.send.down = known
    return known
