"""LightningModules, optimisers and checkpoints."""
