"""The reference for feeders with phases or loops: nodal equations, solved whole by SciPy's LU."""
