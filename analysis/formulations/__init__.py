"""The sets of equations that a feeder can be solved in. ``choice`` picks one for each feeder."""
