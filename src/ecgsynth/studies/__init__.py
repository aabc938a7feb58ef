"""The benchmark, and the papers' tables."""
