"""Controllers, their solvers, and the logic that decides when they may act."""
