"""Shipped weights and their cards, installed as ecgsynth.checkpoints."""
