"""A bus conductor by conductor, as on an unbalanced feeder or a looped one.

Per unit is on the bus's voltage to earth and on 1 MVA for a conductor, so a power is in MVA.
Conductor 0 is earth. A balanced feeder has one conductor, which carries the whole power.
"""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from nosepoint.broker.messages.base import Id, part
from nosepoint.broker.messages.limits import BranchRating, VoltageBand

# The most conductors before a bus that the buses beyond it may be tied to.
MAX_FRONT = 128

Finite = Annotated[float, Field(ge=-1e15, le=1e15)]
Phasor = tuple[Finite, Finite]
Conductor = Annotated[int, Field(ge=0, le=10**6)]
Node = tuple[Id, Conductor]


@part
class Branch:
    """A line, transformer or shunt, as it stands. Its matrices run row by row over ``nodes``."""

    id: str
    nodes: tuple[Node, ...]
    series: tuple[Phasor, ...]
    shunt: tuple[Phasor, ...] = Field(default=(), description="Charging and the like; empty is 0")
    rating: BranchRating | None = None
    exempt: bool = Field(default=False, description="It needs no rating, as a source's impedance")


@part
class LoadLeg:
    """The loads between two conductors. At a voltage ``u`` they draw ``Σ (p + jq)·|u|^e``."""

    between: tuple[Conductor, Conductor]
    terms: tuple[tuple[Finite, Finite, Finite], ...] = Field(description="Nominal e, p and q")
    rated: Phasor = Field(description="Nominal P and Q at the rated voltage")


@part
class VoltageControl:
    """A generator that holds a balanced bus's squared voltage, within its reactive limits."""

    v_set: float = Field(gt=0, le=1e3)
    min_q: Finite | None = None
    max_q: Finite | None = None


@part
class Injection:
    """Generation or reactive support between two conductors, which holds as loads grow."""

    between: tuple[Conductor, Conductor]
    p: Finite
    q: Finite


@part
class Connections:
    """A bus's own equipment and its neighbours. It does not say which of them feeds the bus."""

    conductors: tuple[Conductor, ...] = Field(max_length=64)
    phases: tuple[Conductor, ...] = Field(default=(), description="Live, and not a source's")
    held: tuple[Conductor, ...] = Field(default=(), description="By an ideal source")
    unearthed: tuple[tuple[Conductor, ...], ...] = Field(
        default=(), description="Groups whose voltages are measured from their mean"
    )
    stretched: tuple[Conductor, ...] = Field(default=(), description="Two of three such phases")
    pinned: tuple[Conductor, ...] = Field(default=(), description="Earthed in VSI's determinants")
    dead: tuple[Conductor, ...] = Field(default=(), description="Neither fed nor earthed")
    unfed: tuple[Conductor, ...] = Field(
        default=(), description="Phases that nothing feeds: solidly earthed in VSI's determinants"
    )
    branches: tuple[Branch, ...] = ()
    loads: tuple[LoadLeg, ...] = ()
    control: VoltageControl | None = None
    source: tuple[Phasor, ...] = Field(default=(), description="The model's voltages for held")
    generation: tuple[Injection, ...] = Field(default=(), description="The model's, on a circuit")
    open: tuple[str, ...] = Field(default=(), description="Its lines that are switched out")
    neighbours: tuple[Id, ...] = Field(default=(), description="In the order of the walk")
    spurs: tuple[Id, ...] = Field(default=(), description="Those that no loop runs through")
    root: bool = Field(default=False, description="The first source, where the walk starts")
    balanced: bool = False
    band: VoltageBand | None = None
    voltmeters: tuple[tuple[Conductor, Conductor, Annotated[float, Field(ge=1e-6)]], ...] = Field(
        default=(),
        description="From a phase, to a conductor, and what reads as 1 pu. A live phase that has "
        "none is read to earth",
    )
    back_fed: bool = Field(
        default=False, description="Live phases here may still feed loads that have lost theirs"
    )

    def flaw(self, bus: str) -> str | None:
        """What makes these no description of ``bus``, if anything."""
        named = [*self.phases, *self.held, *self.stretched, *self.pinned, *self.dead, *self.unfed]
        named += [k for group in self.unearthed for k in group]
        named += [k for load in self.loads for k in load.between if k]
        named += [k for unit in self.generation for k in unit.between if k]
        named += [k for phase, to, _ in self.voltmeters for k in (phase, to or phase)]
        for branch in self.branches:
            if branch.rating and len(branch.rating.currents) != len(branch.nodes):
                return f"the rating of {branch.id:.40} needs {len(branch.nodes)} currents"
            size = len(branch.nodes) ** 2
            if len(branch.series) != size or len(branch.shunt) not in (0, size):
                return f"the matrices of {branch.id:.40} need {size} entries"
            if strangers := {other for other, _ in branch.nodes} - {bus, *self.neighbours}:
                return f"{branch.id:.40} ends at bus {min(strangers)}, which is not a neighbour"
            named += [k for other, k in branch.nodes if other == bus]
        if unknown := set(named) - set(self.conductors):
            return f"conductor {min(unknown)} is not among the conductors"
        return "a bus is not its own neighbour" if bus in self.neighbours else None


@part
class Phasors:
    """Real and imaginary parts, against any reference that is common to this one bus."""

    voltages: tuple[Phasor, ...] = Field(description="To earth, for each of its conductors")
    load_currents: tuple[Phasor, ...] = Field(description="What its loads draw from each")
    branch_currents: tuple[Phasor, ...] = Field(
        description="Into each branch in turn, at each of its nodes that is this bus's"
    )
    generation: tuple[Injection, ...] = ()


@part
class CircuitState:
    """What an unbalanced circuit's power flow rests on, beyond the lines opened and closed."""

    loads: dict[str, tuple[Phasor, ...]] = Field(
        default={},
        description="By load, MW and MVAr at rated voltage on each of its legs; 0 if it is not fed",
    )
    generation: dict[Id, tuple[Injection, ...]] = Field(
        default={}, description="By bus, with reactive support"
    )
    open_phases: dict[str, tuple[Conductor, ...]] = Field(
        default={}, description="Lines that were switched by phase, and those now open"
    )
    taps: dict[str, tuple[float, ...]] = Field(
        default={}, description="Of each winding, for transformers that have moved since loading"
    )
    steps_on: dict[str, tuple[bool, ...]] = Field(default={}, description="Likewise, capacitors")
