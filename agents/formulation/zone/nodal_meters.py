"""``state.metered`` and the tests of ``Metering``, for all of a section's meters at once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from nosepoint.agents.formulation.nodal import metering
from nosepoint.agents.formulation.nodal.elimination import Complexes, Floats, packed, unpacked
from nosepoint.agents.formulation.zone import nodal_kernels as kernels
from nosepoint.agents.formulation.zone.compiled import Unsuited
from nosepoint.agents.formulation.zone.nodal_grid import Grid, Runs, Stack
from nosepoint.broker.messages.blocks import FrontVoltages, NodalBlock
from nosepoint.broker.messages.zone import PhasorColumns


class Turned(NamedTuple):
    """In the source's reference. ``voltages`` is the start of ``values``, up to earth's."""

    values: Complexes
    voltages: Complexes
    loads: Complexes


def require(passed: object) -> None:
    """Of tests that a NaN fails."""
    if not np.all(passed):  # type: ignore[call-overload]
        raise Unsuited


class Meters:
    """Its ``values`` are the grid's voltages, its buses' branch currents, and the parent's."""

    def __init__(self, grid: Grid) -> None:
        own = self._own = [one.metering for one in grid.equations]
        self._grid, tree, count = grid, grid.tree, len(own)
        self._ends, start = Runs(one.ends for one in own), grid.earth + 1
        ends, above = self._ends.places(start), start + len(self._ends)
        self._branches = slice(start, above)
        width = above + own[0].both.front.shape[1] - len(grid.front)
        sent = self._sent = [np.arange(above, width)]
        sent += [ends[i][own[i].toward[tree.names[j]]] for j, i in enumerate(tree.parent) if j]
        self._exits = {
            name: (grid.nodes[j][grid.blocks[j].picks[name]], ends[j][own[j].toward[name]])
            for name, j in tree.exits.items()
        }
        self._meter = np.full(width, count)  # whose reference each value has: the last is true
        self._meter[: len(grid.own)], self._meter[start:above] = grid.own.owner, self._ends.owner
        near = [np.concatenate(pair) for pair in zip(grid.conductors, ends, strict=True)]
        far = [np.concatenate(pair) for pair in zip(grid.fronts, sent, strict=True)]
        self._near = Stack([one.both.own for one in own], near, width)
        self._far = Stack([one.both.front for one in own], far, width)
        self._turn_slack = metering.TURN_SLACK * np.array([one.both.scale for one in own])
        self._tied = [j for j, one in enumerate(own) if one.ties], near
        self._sum = Stack([one.sum for one in own], ends, width)
        self._free = np.concatenate([one.free for one in own])
        self._scale, self._stiffness = np.array([(one.scale, one.stiffness) for one in own]).T
        self._all_sent, self._sent_runs = np.concatenate(sent), Runs(map(len, sent))
        self._seen = np.concatenate([at[one.seen] for at, one in zip(sent, own, strict=True)])
        self._unloaded = Stack([one.unloaded for one in own], grid.fronts, width)
        self._by_drawn = grid.on_own(one.by_drawn for one in own)
        self._plan_sums()

    def _plan_sums(self) -> None:
        """Each bus has a slot for each of its nodes. Its own feed its front's, and those go up."""
        grid, tree = self._grid, self._grid.tree
        slots = self._slots = Runs(map(len, grid.nodes))
        places, blocks = slots.places(), grid.blocks
        self._fronts = Runs(map(len, grid.fronts))
        own = [at[: block.size] for at, block in zip(places, blocks, strict=True)]
        self._own_slots = np.concatenate(own)
        front = self._front_slots = np.delete(np.arange(len(slots)), self._own_slots)
        b = Stack([block.b for block in blocks], own, len(slots)).matrix.tocoo()
        up = [places[i][blocks[i].picks[tree.names[j]]] for j, i in enumerate(tree.parent) if j]
        inner = front[len(grid.front) :]
        to, source = np.concatenate([*up, front[b.row]]), np.concatenate([inner, b.col])
        gains = np.concatenate([np.ones(len(inner), complex), b.data])
        order = np.argsort(slots.owner[source], kind="stable")
        self._carry = to[order], source[order].astype(np.intp), gains[order]
        rows = np.arange(1, len(blocks))
        self._upward = np.array(tree.parent[1:], np.intp), rows, np.ones(len(rows), complex)
        self._exit_slots = {n: places[j][blocks[j].picks[n]] for n, j in tree.exits.items()}

    def turned(self, phasors: PhasorColumns, rows: Sequence[int], above: FrontVoltages) -> Turned:
        grid, at = self._grid, np.array(rows, np.intp)
        sizes, ends = (Runs(np.frombuffer(c, "<u2")) for c in (phasors.conductors, phasors.ends))
        require((sizes.counts[at] == grid.own.counts) & (ends.counts[at] == self._ends.counts))
        front, sent = unpacked(above.voltages), unpacked(above.currents or ())
        require(not above.rough and above.currents is not None)
        require((len(front), len(sent)) == (len(grid.front), len(self._sent[0])))
        own = sizes.picked(at)
        voltages, loads = (
            np.frombuffer(column, "<c16")[own]
            for column in (phasors.voltages, phasors.load_currents)
        )
        branches = np.frombuffer(phasors.branch_currents, "<c16")[ends.picked(at)]
        values = np.concatenate([voltages, front, [0j], branches, sent])
        far, turns = self._far.matrix, np.ones(len(at) + 1, complex)
        overlaps = self._near(values).conj().repeat(np.diff(far.indptr))
        overlaps *= far.data * values[far.indices]
        first = far.indptr[self._far.rows.first].astype(np.intp)
        kernels.turn(turns, first, self._meter[far.indices], overlaps)
        values *= turns[self._meter]
        require(self._far.rows.norms(self._near(values) + self._far(values)) <= self._turn_slack)
        tied, near = self._tied
        require([self._own[j].ties_agree(values[near[j]], values[grid.fronts[j]]) for j in tied])
        require(grid.measured(values))
        require([values[grid.own[j]][grid.blocks[j].held].all() for j in grid.held])
        return Turned(values, values[: grid.earth + 1], loads * turns[grid.own.owner])

    def require_balance(self, turned: Turned, drawn: Complexes) -> None:
        own = self._grid.own
        size = self._ends.norms(turned.values[self._branches]) + own.norms(drawn)
        left = own.norms((self._sum(turned.values) + drawn) * self._free)
        require(left <= metering.balance_slack(self._scale, size))

    def answers(self, turned: Turned) -> dict[str, FrontVoltages]:
        values = turned.values
        return {
            name: FrontVoltages(voltages=packed(values[front]), currents=packed(values[toward]))
            for name, (front, toward) in self._exits.items()
        }

    def summed(
        self, turned: Turned, drawn: Complexes, below: Mapping[str, NodalBlock]
    ) -> tuple[Complexes, Complexes, float]:
        """What each conductor's subtree draws, then the ``drawn`` and ``slack`` of the block."""
        grid, values = self._grid, turned.values
        sums, slack = np.zeros((len(self._slots), 2), complex), np.zeros(len(self._own))
        sums[self._own_slots, 0] = drawn
        for name, at in self._exit_slots.items():
            sums[at] += unpacked(below[name].drawn).reshape(len(at), 2)
            slack[grid.tree.exits[name]] += below[name].slack
        held = {j: values[grid.own[j]][grid.blocks[j].held] for j in grid.held}
        for j, voltages in held.items():
            sums[self._front_slots[self._fronts[j]], 1] += grid.blocks[j].pull @ voltages
        kernels.gather(sums, *self._carry)
        own, onward = sums[self._own_slots], sums[self._front_slots]
        pulled = self._fronts.norms(onward[:, 1])
        slack += metering.summing_slack(self._scale, grid.own.norms(drawn), pulled)
        slack = self._over_subtrees(slack)
        whole, runs = own.sum(axis=1), self._unloaded.rows
        left = values[self._seen] - self._unloaded(values) - self._by_drawn(whole)
        for j, voltages in held.items():
            front, sent = values[grid.fronts[j]], values[self._sent[j]]
            left[runs[j]] = self._own[j].unexplained(front, sent, whole[grid.own[j]], voltages)
        sizes = self._sent_runs.norms(values[self._all_sent])
        require(runs.norms(left) <= slack + metering.parent_slack(self._stiffness, sizes))
        return own[:, 0], onward[: len(grid.front)], float(slack[0])

    def _over_subtrees(self, own: Floats) -> Floats:
        sums = own.astype(complex).reshape(-1, 1)
        kernels.gather(sums, *self._upward)
        return sums[:, 0].real
