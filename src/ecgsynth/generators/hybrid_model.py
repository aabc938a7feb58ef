"""VAE-GNN-SSSD: the autoencoder, the denoiser and the noise schedule as one module, and its weights file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from ecgsynth.core.errors import InputError, one_of
from ecgsynth.core.leads import LEADS
from ecgsynth.core.statements import STATEMENTS
from ecgsynth.diffusion.prediction import PREDICTIONS, scalings
from ecgsynth.diffusion.schedule import cosine_log_snr
from ecgsynth.io.tensors import load_arrays, save_arrays
from ecgsynth.nn.autoencoder import Autoencoder
from ecgsynth.nn.beat_schedule import BeatSchedule
from ecgsynth.nn.conditioning import Labels
from ecgsynth.nn.denoiser import Denoiser
from ecgsynth.nn.latent_space import LatentSpace


class HybridModel(nn.Module):
    """`config` is configs/model/hybrid.yaml as plain data; `fs` is the rate that the model works at."""

    schedule: Tensor

    def __init__(self, config: Mapping[str, Any], fs: float) -> None:
        super().__init__()
        self.config, self.fs = dict(config), fs
        self.prediction = one_of("model.prediction", config["prediction"], PREDICTIONS)
        self.autoencoder = Autoencoder(**config["autoencoder"])
        channels = self.autoencoder.latent_channels
        self.latent_space = LatentSpace(channels, **config["latent"])
        self.denoiser = Denoiser(channels, self.autoencoder.hop / fs, **config["denoiser"])
        self.register_buffer("schedule", cosine_log_snr(**config["schedule"]), persistent=False)

    def encode(self, signal: Tensor, labels: Labels) -> Tensor:
        """(B, 12, T) in mV → (B, L, C), the posterior's mean in diffusion's coordinates."""
        return self.latent_space(self.autoencoder.posterior(signal, labels)[0])

    def decode(self, latent: Tensor, labels: Labels) -> Tensor:
        """(B, L, C) → (B, 12, T) in mV."""
        return self.autoencoder.decode(self.latent_space.inverse(latent), labels)

    def denoise(
        self, x: Tensor, log_snr: Tensor, labels: Labels, beats: BeatSchedule, known: Tensor, context: Tensor
    ) -> Tensor:
        """Estimate the clean latent. x, context: (B, L, C). log_snr: (B,).
        known: (B, L) bool, the steps at which `context` gives the clean latent."""
        std, given = self.latent_space.std, known[..., None]
        scale = scalings(self.prediction, log_snr, std)
        output = self.denoiser(torch.where(given, context / std, scale.inputs * x), log_snr, known, labels, beats)
        return torch.where(given, context, scale.skip * x + scale.out * output)


def save_model(model: HybridModel, path: Path, population: Mapping[str, Any], training: Mapping[str, Any]) -> None:
    """`population` holds the arrays of a Population; `training` is plain data on how the weights were made."""
    arrays = {name: tensor.detach().cpu().numpy() for name, tensor in model.state_dict().items()}
    arrays |= {f"population.{name}": array for name, array in population.items()}
    header = {"generator": "hybrid", "model": model.config, "fs": model.fs, "training": dict(training)}
    save_arrays(path, "weights", arrays, header | {"leads": LEADS, "statements": STATEMENTS})


def load_model(path: Path) -> tuple[HybridModel, dict[str, Any], dict[str, Any]]:
    """→ the model, and the `population` and `training` that it was saved with."""
    arrays, header = load_arrays(path, "weights")
    if header.get("generator") != "hybrid":
        raise InputError(f"{path} holds the weights of {header.get('generator')}, not of the hybrid")
    names = [name for name in arrays if name.startswith("population.")]
    population = {name.removeprefix("population."): arrays.pop(name) for name in names}
    try:
        with torch.random.fork_rng(devices=[]):  # initialisation must not move the caller's random state
            model = HybridModel(header["model"], header["fs"])
        model.load_state_dict({name: torch.from_numpy(array) for name, array in arrays.items()})
    except (KeyError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} does not hold the hybrid that its header describes: {error}") from None
    return model.eval().requires_grad_(False), population, header["training"]
