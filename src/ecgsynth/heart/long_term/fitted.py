"""How patients differ over a day: the distributions that scripts/pretrain/fit_holter.py fits to real annotations."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np

FILE = "holter.json"
_MAX_DEVIATIONS = 2.0  # the corpora are small, so nothing is known of their tails


@dataclass(frozen=True)
class Distribution:
    """A multivariate normal distribution of named parameters, one set for each patient."""

    names: list[str]
    mean: list[float]
    std: list[float]
    correlation: list[list[float]]

    def draw(self, rng: np.random.Generator, **given: float) -> dict[str, float]:
        """One patient's parameters. The others are drawn to fit those that are `given`."""
        mean, std, correlation = np.array(self.mean), np.array(self.std), np.array(self.correlation)
        z = np.linalg.cholesky(correlation) @ rng.standard_normal(len(mean))
        if given:
            known = [self.names.index(name) for name in given]
            wanted = np.clip((list(given.values()) - mean[known]) / std[known], -_MAX_DEVIATIONS, _MAX_DEVIATIONS)
            z += correlation[:, known] @ np.linalg.solve(correlation[np.ix_(known, known)], wanted - z[known])
        values = mean + std * z.clip(-_MAX_DEVIATIONS, _MAX_DEVIATIONS)
        return dict(zip(self.names, values.tolist(), strict=True)) | given


@cache
def distributions() -> Mapping[str, Distribution]:
    """The fitted distributions by name; checkpoints/holter.md describes each."""
    stored = json.loads((files("ecgsynth.checkpoints") / FILE).read_text(encoding="utf-8"))
    return {name: Distribution(**fields) for name, fields in stored["distributions"].items()}
