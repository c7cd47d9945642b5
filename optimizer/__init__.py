"""Planning: the network, its limits and prices, EPANET, the meta-model and the search."""
