"""The weights file of the lead-matrix model. `fourier` also draws its patients from the waves in it."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ecgsynth.core.errors import InputError
from ecgsynth.heart.population import Population
from ecgsynth.storage.tensors import load_arrays, save_arrays
from ecgsynth.waveform.wave_fit import WavePopulation


@dataclass(frozen=True)
class LeadMatrixFit:
    """A trained lead-matrix model.

    matrix: T, (12, k). noise: L, (12, 8), or (12, 12) without the lead laws. training: how they were made.
    """

    matrix: np.ndarray
    noise: np.ndarray
    population: Population
    waves: WavePopulation
    training: dict[str, Any]

    def save(self, path: Path) -> None:
        arrays = {"matrix": self.matrix, "noise": self.noise}
        for part in ("population", "waves"):
            arrays |= {f"{part}.{name}": array for name, array in asdict(getattr(self, part)).items()}
        save_arrays(path, "weights", arrays, {"generator": "lead_matrix", "training": self.training})

    @classmethod
    def load(cls, path: Path) -> "LeadMatrixFit":
        arrays, header = load_arrays(path, "weights")

        def part(prefix: str) -> dict[str, np.ndarray]:
            return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}

        try:
            parts = Population(**part("population.")), WavePopulation(**part("waves."))
            return cls(arrays["matrix"], arrays["noise"], *parts, header["training"])
        except (KeyError, TypeError) as error:
            raise InputError(f"{path} does not hold a whole lead_matrix fit: {error}") from None
