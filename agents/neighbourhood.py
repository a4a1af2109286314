"""Lays the tree that messages follow over the electrical graph. Nothing else joins the two."""

from __future__ import annotations

from nosepoint.agents.formulation.topology import BusTopology
from nosepoint.agents.sweep.tree import MessageTree


def lay_tree(tree: MessageTree, topology: BusTopology, now: float) -> None:
    """On a radial feeder messages follow the lines, and the sources hang from the first."""
    tree.connect(topology.neighbours, now)
    if place := topology.place:
        tree.orient(place.parent, (*place.children, *place.peers))


def spread_paths(tree: MessageTree, topology: BusTopology, now: float) -> None:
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


def name_backup(tree: MessageTree, topology: BusTopology) -> None:
    """Tell all neighbours who the backup is, and tell it what it needs to stand in."""
    if backup := tree.backup:
        backup.send.place = topology.place
        for link in tree.links.values():
            link.send.deputy = backup.neighbour
