"""The verbs of the command line; the only package that knows Hydra."""
