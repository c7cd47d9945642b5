"""The compiled loops that change a schedule: the moves, simulated annealing and pattern search."""
