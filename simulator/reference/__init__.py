"""The central calculation that agents are judged by: SciPy's sparse LU of the full Jacobian.

It shares no arithmetic with the agents or the compiled sweep, so one mistake cannot fool both.
"""

from nosepoint.simulator.reference.nodal.nose import NodalNose
from nosepoint.simulator.reference.nodal.oracle import NodalOracle, NodalPoint
from nosepoint.simulator.reference.nose import ReferenceNose
from nosepoint.simulator.reference.oracle import OperatingPoint, Oracle

Point = OperatingPoint | NodalPoint
Nose = ReferenceNose | NodalNose

__all__ = ["NodalOracle", "Nose", "OperatingPoint", "Oracle", "Point", "ReferenceNose"]
