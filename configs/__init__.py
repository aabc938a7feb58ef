"""Hydra configs, installed as ecgsynth.configs."""
