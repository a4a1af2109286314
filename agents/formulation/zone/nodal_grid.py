"""A section's buses side by side: their own ``Equations``, numbered and stacked once a layout."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from nosepoint.agents.formulation.nodal import loads
from nosepoint.agents.formulation.nodal.elimination import Complexes, Floats, Indices
from nosepoint.agents.formulation.nodal.loads import Term
from nosepoint.agents.formulation.nodal.walk import Equations
from nosepoint.agents.formulation.zone import nodal_kernels as kernels
from nosepoint.agents.formulation.zone.shape import Shape
from nosepoint.grid import step


class Runs:
    """An array in which each bus has a run of entries. ``owner`` is each entry's bus."""

    def __init__(self, counts: Iterable[int]) -> None:
        self.counts = np.fromiter(counts, np.intp)
        self.first: Indices = np.concatenate([[0], self.counts.cumsum()])
        self.owner = np.arange(len(self.counts)).repeat(self.counts)
        self._filled = np.flatnonzero(self.counts)

    def __len__(self) -> int:
        return len(self.owner)

    def __getitem__(self, j: int) -> slice:
        return slice(self.first[j], self.first[j + 1])

    def places(self, offset: int = 0) -> list[Indices]:
        every = offset + np.arange(len(self))
        return [every[start:end] for start, end in itertools.pairwise(self.first.tolist())]

    def picked(self, rows: Indices) -> Indices:
        """The entries of these buses, in turn."""
        counts = self.counts[rows]
        shifts = (self.first[rows] - counts.cumsum() + counts).repeat(counts)
        return np.asarray(shifts + np.arange(len(shifts)), np.intp)

    def reduce(self, by: np.ufunc, values: NDArray[Any], empty: float = 0.0) -> NDArray[Any]:
        found = np.full(len(self.counts), empty, values.dtype)
        found[self._filled] = by.reduceat(values, self.first[self._filled])
        return found

    def norms(self, values: Complexes) -> Floats:
        return np.asarray(np.sqrt(self.reduce(np.add, values.real**2 + values.imag**2)), float)


class Stack:
    """A matrix for each bus, one below the other. ``columns`` says which entries each takes."""

    def __init__(self, parts: Sequence[NDArray[Any]], columns: Sequence[Indices], width: int):
        self.rows, taken = Runs(map(len, parts)), Runs(map(len, columns))
        if [part.shape[1] for part in parts] != taken.counts.tolist():
            raise ValueError("two buses differ on the lines between them")
        first = np.concatenate([[0], taken.counts[self.rows.owner].cumsum()])
        places = np.concatenate(columns)[taken.picked(self.rows.owner)]
        values = np.concatenate(parts, axis=None, dtype=complex)
        self.matrix = sparse.csr_array((values, places, first), (len(self.rows), width))

    def __call__(self, values: Complexes) -> Complexes:
        return np.asarray(self.matrix @ values[: self.matrix.shape[1]], complex)


class Terms(NamedTuple):
    """Many a ``Term``, each with its bus. ``ends`` is among the section's conductors."""

    bus: Indices
    ends: Indices
    exponents: Floats
    power: Complexes
    growth: Complexes

    def where(self, chosen: NDArray[np.bool_]) -> Terms:
        return Terms(*(column[chosen] for column in self))  # type: ignore[arg-type]

    def then(self, *others: Terms) -> Terms:
        return Terms(*map(np.concatenate, zip(self, *others, strict=True)))


def across(ends: Indices, voltages: Complexes) -> Complexes:
    return voltages[ends[:, 0]] - voltages[ends[:, 1]]


class Factors(NamedTuple):
    """``onward`` is the head's. ``unstable`` is ``Block.unstable`` of every bus."""

    fixed: Floats
    values: Floats
    onward: Floats
    pivots: Floats
    unstable: list[complex]


class Grid:
    """The section as one ``Block``. Its conductors are its buses' ``own``, its front, and earth.

    A linearisation has two columns for each, one for each regulator, the constant's and λ's.
    """

    def __init__(self, shape: Shape, equations: Sequence[Equations], base_mva: float) -> None:
        self.tree, self.equations, self.base_mva = shape, equations, base_mva
        blocks = self.blocks = [one.block for one in equations]
        self.own, self.front = Runs(block.size for block in blocks), blocks[0].front
        self.earth = len(self.own) + len(self.front)
        self.held = [j for j, block in enumerate(blocks) if block.held]
        self.regulators = {
            j: loads.regulator(block.own.control, base_mva)
            for j, block in enumerate(blocks)
            if block.own.control
        }
        self.balanced = np.array([block.own.balanced for block in blocks])
        self.conductors = self.own.places()
        self.fronts = [np.arange(len(self.own), self.earth)]
        self.nodes: list[Indices] = []
        for j, (name, i) in enumerate(zip(shape.names, shape.parent, strict=True)):
            if j:
                self.fronts.append(self.nodes[i][blocks[i].picks[name]])
            self.nodes.append(np.concatenate([self.conductors[j], self.fronts[j]]))
        # By live phase, ``Block.measured`` as a matrix.
        self.measured = self.on_own(
            np.reshape(block.measured(list(np.eye(block.size))), (-1, block.size))
            for block in blocks
        )
        self.phases = np.array([k for block in blocks for k in block.own.phases], float)
        self.outputs = self.terms((j, Term(0, 1, 0.0, 1j * base_mva)) for j in self.regulators)
        self._number_columns()

    def on_own(self, parts: Iterable[NDArray[Any]]) -> Stack:
        return Stack(list(parts), self.conductors, len(self.own))

    def terms(self, terms: Iterable[tuple[int, Term]]) -> Terms:
        table = np.array([(j, *term) for j, term in terms], complex).reshape(-1, 6).T
        bus, ends = table[0].real.astype(np.intp), table[1:3].real.T.astype(np.intp, "C")
        earthed = ends == self.own.counts[bus, None]
        ends = np.where(earthed, self.earth, ends + self.own.first[bus, None])
        return Terms(bus, ends, table[3].real.copy(), table[4].copy(), table[5].copy())

    def _number_columns(self) -> None:
        tree, blocks, phasors = self.tree, self.blocks, 2 * (self.earth + 1)
        width = phasors + len(self.regulators) + 2
        self.shape = width - 1, width
        outputs = {j: [phasors + k] for k, j in enumerate(self.regulators)}
        last, first = [width - 2, width - 1], (2 * self.own.first).tolist()
        entries = Runs(block.shape[0] * block.shape[1] for block in blocks)
        self._fixed = np.zeros(len(entries))
        columns: list[Indices] = []
        front, scatter = np.arange(first[-1], 2 * self.earth), [np.zeros(0, np.intp)]
        for j, (name, i, block) in enumerate(zip(tree.names, tree.parent, blocks, strict=True)):
            if j:
                front = columns[i][blocks[i].real_picks[name]]
                scatter.append(entries.first[i] + blocks[i].scatter[name])
            own = [*range(first[j], first[j + 1]), *outputs.get(j, ())]
            columns.append(np.array([*own, *front.tolist(), *last], np.intp))
            fixed, n = self._fixed[entries[j]].reshape(block.shape), block.unknowns
            fixed[:, :n], fixed[:n, n:] = block.left, block.right
        self.real_picks = {n: columns[j][blocks[j].real_picks[n]] for n, j in tree.exits.items()}
        self._exits = [entries.first[j] + blocks[j].scatter[n] for n, j in tree.exits.items()]
        self.child_sizes = [len(places) for places in self._exits]
        unknowns, rows = np.array([(b.unknowns, b.shape[0]) for b in blocks], np.intp).T.copy()
        self._blocks = kernels.Blocks(
            unknowns, rows, entries.first, Runs(rows + 1).first, Runs(map(len, scatter)).first,
            np.concatenate(columns), np.concatenate(scatter),
        )  # fmt: skip
        bus = self.own.owner
        place, length = 2 * (np.arange(len(bus)) - self.own.first[bus]), rows[bus] + 1
        self._rows = np.column_stack([entries.first[bus] + place * length, length, place])
        self._last_row = ((entries.first[bus + 1] - length + place)[:, None] + [0, 1]).ravel()
        self._known = columns[0][blocks[0].unknowns :]

    def with_sources(self, voltages: Complexes) -> tuple[Floats, Floats]:
        """What is fixed, and what every linearisation starts from, with the sources at these."""
        fixed, slopes = self._fixed.copy() if self.held else self._fixed, np.zeros(len(self._fixed))
        for j in self.held:
            block = self.blocks[j]
            held = voltages[self.own[j]][block.held]
            self._of(j, fixed)[: 2 * block.size, -2] = (block.lift @ held).view(float)
            self._of(j, slopes)[block.unknowns : -1, -2] = (block.pull @ held).view(float)
        return fixed, slopes

    def eliminate(
        self,
        sources: tuple[Floats, Floats],
        terms: Terms,
        voltages: Complexes,
        modes: Sequence[float],
        outputs: Floats,
        distance: tuple[Complexes, float] | None,
        below: Iterable[Sequence[float]],
    ) -> Factors:
        """``modes`` and ``outputs`` are by regulator; ``distance`` is the last row and offset."""
        fixed, slopes = sources[0], sources[1].copy()
        for j, mode, output in zip(self.regulators, modes, outputs.tolist(), strict=True):
            v_set = self.regulators[j].v_set if mode == step.REGULATING else None
            voltage = complex(voltages[self.own.first[j]])
            loads.regulated(self._of(j, slopes), voltage, output, v_set, self.base_mva)
        _, ends, exponents, power, growth = terms
        kernels.linearise(ends, self._rows, exponents, power, growth, voltages, slopes)
        head, n = self._of(0, slopes), self.blocks[0].unknowns
        if distance is not None:
            slopes[self._last_row], head[-1, -2] = distance[0].view(float), -distance[1]
        for places, values in zip(self._exits, below, strict=True):
            slopes[places] += np.reshape(values, places.shape)
        (dets, strays), pivots = np.zeros((2, len(self.blocks))), np.zeros(len(slopes))
        kernels.eliminate(dets, strays, pivots, self._blocks, fixed, slopes)
        if not (np.isfinite(dets).all() and dets.all()):
            raise ArithmeticError("a pivot is singular")
        unstable = []
        for j in np.flatnonzero(np.where(self.balanced, dets < 0, strays >= 1)).tolist():
            size = self.blocks[j].unknowns
            unstable += self.blocks[j].unstable(self._of(j, pivots)[:size, :size])
        return Factors(fixed, slopes, head[n:, n:], dets, unstable)

    def substitute(self, factors: Factors, known: Floats) -> Floats:
        solved = np.zeros((self.shape[1], 2))
        solved[self._known] = known.reshape(len(self._known), 2)
        kernels.substitute(solved, self._blocks, factors.fixed, factors.values)
        return solved

    def adjoint(self, factors: Factors, front: Sequence[float]) -> Floats:
        found = np.zeros(self.shape[0])
        found[self._known[:-1]] = np.reshape([*front, 1.0], len(self._known) - 1)
        kernels.adjoint(found, self._blocks, factors.fixed, factors.values)
        return found

    def _of(self, j: int, values: Floats) -> Floats:
        return kernels.matrix(self._blocks, values, j)
