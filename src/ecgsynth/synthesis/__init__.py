"""Rhythms and the population that conditions are drawn from."""
