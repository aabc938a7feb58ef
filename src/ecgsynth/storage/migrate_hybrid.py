"""The hybrid's weights, checkpoints, configs and arguments of earlier releases, in today's form.

Every function leaves what is already in today's form as it is.
"""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

Arrays = dict[str, np.ndarray]
Plain = dict[str, Any]

_HYBRID_MODEL = "ecgsynth.models.hybrid.network.HybridModel"
_HYBRID_TRAINING = "ecgsynth.models.hybrid.training.HybridTraining"
_GRAPH_SAGE = "ecgsynth.models.hybrid.lead_graph.GraphSAGE"
_COLOURING_TAPS = 4
_V1_LATENT_CHANNELS = 48
# What the sampler did before it had these settings.
_FIRST_SAMPLER = {
    "guided": "labels",
    "most_levels": [1.2, 2.9],
    "temperature": [1.0, 1.0],
    "upsampled_below": None,
    "high_pass_hz": 0.0,
    "treble": 0.0,
}
_RETIRED_EXPERIMENTS = ("wide", "distil", "refine")
_RETIRED_KEYS = (
    *("model.latent.electrodes", "model.guide.atrial_clock", "model.residual.envelope", "model.residual.taps"),
    *("model.mark_extra", "model.denoiser.overlap", "model.sampler.compression"),
    *("loss.skip_missing_band", "loss.spectral"),
)


def hybrid_weights(arrays: Arrays, header: Plain) -> tuple[Arrays, Plain]:
    """The arrays and the header of a weights file, for the same network."""
    header = copy.deepcopy(header)
    _update_model(header["model"])
    _update_loss(header["training"].setdefault("loss", {}))
    return arrays | _residual_filters(arrays), header


def hybrid_checkpoint(arrays: Arrays, header: Plain) -> tuple[Arrays, Plain]:
    """The arrays and the header of a checkpoint of any format version. Other models' pass through."""
    if "phase1" not in header.get("identity", {}):
        return arrays, header
    header, filters = copy.deepcopy(header), _residual_filters(arrays)
    _update_recipe(header["identity"])
    if "tree" in header:  # from version 2 on, it lists the arrays
        groups = dict(header["tree"]["dict"])
        for key in sorted(filters.keys() - arrays.keys()):
            group, name = key.split("/")
            groups[group]["dict"].append([name, {"tensor": key, "dtype": "float32"}])
    return arrays | filters, header


def hybrid_config(config: Plain) -> Plain:
    """A run's config.yaml. Other models' pass through."""
    if "phase1" not in config or "defaults_version" in config:
        return config
    added: Plain = {"training": _HYBRID_TRAINING, "defaults_version": 1, "float16": False}
    config = added | copy.deepcopy(config)
    config["model"].setdefault("_target_", _HYBRID_MODEL)
    _update_recipe(config)
    return config


def hybrid_arguments(arguments: Sequence[str]) -> list[str]:
    """The arguments of `train`, without the experiments and keys that are gone. A run that was begun with them has
    their values in its config. Of such an experiment, only its default folder is left."""
    pairs = [(*argument.lstrip("+").partition("=")[::2], argument) for argument in arguments]
    retired = {argument: name for key, name, argument in pairs if key == "experiment" and name in _RETIRED_EXPERIMENTS}
    kept = [argument for key, _, argument in pairs if key not in _RETIRED_KEYS and argument not in retired]
    has_folder = any(key == "out" for key, _, _ in pairs)
    return kept + [f"out=runs/{name}" for name in retired.values() if not has_folder]


def _update_recipe(recipe: Plain) -> None:
    """Update a config, or a run's identity, in place. Distilling and refining were runs of their own."""
    _update_model(recipe["model"])
    recipe["phase2"].setdefault("spectral", recipe["loss"].get("spectral", 0.0))
    _update_loss(recipe["loss"])
    recipe.setdefault("shape_prior", None)
    for phase in ("distil", "refine"):
        recipe.setdefault(phase, {"steps": 0})
    if recipe["init"] == "hybrid" and recipe["model"]["autoencoder"].get("latent_channels") == _V1_LATENT_CHANNELS:
        recipe["init"] = "hybrid-v1"  # which that name meant at first


def _update_model(model: Plain) -> None:
    """The switches that go changed only how a model was calibrated and trained, or are held by its arrays."""
    for key in ("residual", "mark_extra"):
        model.pop(key, None)
    model["latent"].pop("electrodes", None)
    model["guide"] = {"subsample": model.get("guide", {}).get("subsample", False)}
    model.setdefault("distilled_guidance", 1.0)
    model["autoencoder"]["graph"].setdefault("layer", {"_target_": _GRAPH_SAGE})
    if model["denoiser"].get("overlap") == 0:
        del model["denoiser"]["overlap"]
    if "sampler" in model:
        model["sampler"] = _FIRST_SAMPLER | model["sampler"]
        if not model["sampler"].get("compression"):
            model["sampler"].pop("compression", None)


def _update_loss(loss: Plain) -> None:
    for key in ("skip_missing_band", "spectral"):
        loss.pop(key, None)
    loss.setdefault("statement_dropout", 0.0)


def _residual_filters(arrays: Arrays) -> Arrays:
    """For each model with a shape prior among the arrays: its envelope, or zeros; and its colouring filter, or the
    identity, padded to today's length."""
    filters = {}
    for key in arrays:
        if key.endswith("latent_space.guide_std"):
            prefix, channels = key.replace("latent_space.guide_std", "residual_space."), len(arrays[key])
            identity = np.eye(channels, dtype=np.float32)
            colouring = arrays.get(f"{prefix}colouring", identity[..., None])
            missing = _COLOURING_TAPS - colouring.shape[2] // 2
            filters[f"{prefix}colouring"] = np.pad(colouring, ((0, 0), (0, 0), (missing, missing)))
            filters[f"{prefix}envelope_weights"] = arrays.get(f"{prefix}envelope_weights", 0 * identity)
    return filters
