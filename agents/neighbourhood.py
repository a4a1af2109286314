"""Lays the tree that messages follow over the electrical graph. Nothing else joins the two."""

from __future__ import annotations

from typing import TYPE_CHECKING

from nosepoint.agents.formulation.topology import BusTopology
from nosepoint.agents.sweep.tree import MessageTree

if TYPE_CHECKING:
    from nosepoint.agents.formulation.nodal.walk import Walk


def lay_tree(tree: MessageTree, topology: BusTopology | Walk, now: float) -> None:
    """On a radial feeder messages follow the lines, and the sources hang from the first."""
    tree.connect(topology.neighbours, now)
    if not isinstance(topology, BusTopology):
        tree.orient(topology.parent, list(topology.visits))
    elif place := topology.place:
        tree.orient(place.parent, (*place.children, *place.peers))


def explore(tree: MessageTree, topology: BusTopology | Walk, now: float) -> None:
    """Take the neighbours' word on where the bus stands, and give its own."""
    if isinstance(topology, BusTopology):
        _spread_paths(tree, topology, now)
        return
    heard, layout = {name: link.heard for name, link in tree.links.items()}, topology.layout
    topology.advance(
        {name: h.visit for name, h in heard.items() if h.visit and h.visit.layout == layout},
        {name: h.subtree for name, h in heard.items() if h.subtree and h.subtree.layout == layout},
    )
    tree.orient(topology.parent, list(topology.visits))
    for name, visit in topology.visits.items():
        tree.links[name].send.visit = visit
    if tree.parent and topology.subtree:
        tree.parent.send.subtree = topology.subtree


def _spread_paths(tree: MessageTree, topology: BusTopology, now: float) -> None:
    """The sources offer their paths outward. The one neighbour whose offer comes is the parent."""
    if topology.place is None:
        for name, link in tree.links.items():
            if link.heard.path and link.heard.path.layout == topology.layout:
                topology.feed_from(name)
                lay_tree(tree, topology, now)
                break
    offers = topology.extend_path(tree.parent.heard.path if tree.parent else None)
    for name, offer in offers.items():
        tree.links[name].send.path = offer


def name_backup(tree: MessageTree, topology: BusTopology | Walk) -> None:
    """Tell all neighbours who the backup is, and tell it what it needs to stand in."""
    if backup := tree.backup:
        backup.send.place = topology.place
        for link in tree.links.values():
            link.send.deputy = backup.neighbour
