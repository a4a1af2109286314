"""The safeguarded continuation to the nose, written once for the agents and for numba.

``linearise`` and ``step_limits`` are a bus's part in the two sweeps of an iteration, ``adjoint``
adds the sensitivities, and ``steering`` decides the next step. ``distributed`` drives them for one
agent, and ``central`` for a whole feeder. Only ``central`` imports numpy.
"""
