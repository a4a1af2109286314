"""The central calculation that agents are judged by: SciPy's sparse LU of the full Jacobian.

It shares no arithmetic with the agents or the compiled sweep, so one mistake cannot fool both.
"""

from nosepoint.simulator.reference.nose import ReferenceNose
from nosepoint.simulator.reference.oracle import OperatingPoint, Oracle

__all__ = ["OperatingPoint", "Oracle", "ReferenceNose"]
