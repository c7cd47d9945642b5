"""Everything that touches EPANET."""
