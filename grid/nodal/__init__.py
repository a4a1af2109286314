"""Any feeder's nodal equations by SciPy's sparse LU, for the checker and the plan of meters.

It shares no arithmetic with the agents or with the compiled solvers.
"""
