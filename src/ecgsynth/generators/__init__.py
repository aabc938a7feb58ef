"""The generators, behind one interface."""
