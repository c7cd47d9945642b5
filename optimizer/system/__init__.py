"""Plain data: the network, its limits and prices, the clock, a situation and a plan. No EPANET, and no Numba."""
