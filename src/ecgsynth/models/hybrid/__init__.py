"""The VAE-GNN-SSSD hybrid. docs/hybrid.md describes it, and docs/extending.md says how to swap its parts."""

PHASES = ("phase1", "shapes", "distil", "check", "phase2", "refine")  # of its training; here, they need no torch
