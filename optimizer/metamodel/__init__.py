"""A fast stand-in for EPANET, tabulated from its snapshots. docs/meta-model.md works through an example."""
