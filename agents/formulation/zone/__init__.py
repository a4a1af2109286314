"""Several buses as one node of the sweep: bus by bus, or compiled where the readings allow."""
