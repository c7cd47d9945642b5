"""A fast stand-in for EPANET, tabulated from its snapshots."""
