"""The settings that a run takes from the weights that it starts from, so that they need not be typed again."""

import json
import logging
from pathlib import Path
from typing import Any

from ecgsynth.core.targets import TARGET
from ecgsynth.models.hybrid.recipe import with_later_keys
from ecgsynth.storage.tensors import load_header

log = logging.getLogger(__name__)

ARCHITECTURE = ("prediction", "autoencoder", "latent", "guide", "residual", "shapes", "denoiser", "schedule")


def inherited(settings: dict[str, Any], defaults: dict[str, Any], weights: Path) -> dict[str, Any]:
    """The settings of `ecgsynth train`, in which the model's keys that have their `defaults` follow `weights`.

    With `autoencoder=`, only the autoencoder's keys follow. A key with another value stays, and is refused later if it
    does not fit. Nothing is taken from weights that name a class, so no code of theirs is ever imported.
    """
    header = load_header(weights, "weights")
    if header.get("generator") != "hybrid" or TARGET in json.dumps(header["model"]):
        return settings
    theirs, settings = with_later_keys(header)["model"], with_later_keys(settings)
    sections = ARCHITECTURE if settings["init"] else ["autoencoder"]
    merged = _merged(settings, defaults, {"model": {name: theirs.get(name) for name in sections}})
    if merged != settings:
        log.info(f"The model's architecture is taken from {settings['init'] or settings['autoencoder']}")
    if not settings["init"]:
        return merged
    # What suits one recorder, one band or one mixture of sampling rates does not carry over to other records.
    training = header["training"]
    left_out = ["compression", "treble", "upsampled_below"]
    if training["data"]["band_hz"] != settings["data"]["band_hz"]:
        left_out.append("high_pass_hz")
    sampler = {key: value for key, value in theirs["sampler"].items() if key not in left_out}
    # The shape prior must go on learning the guidance that it is sampled with.
    guidance = {"sampler": sampler, "distilled_guidance": theirs["distilled_guidance"]}
    dropout = {"statement_dropout": training.get("loss", {}).get("statement_dropout", 0.0)}
    return _merged(merged, defaults, {"model": guidance, "loss": dropout})


def _merged(ours: Any, default: Any, theirs: Any) -> Any:
    """`ours`, with their value wherever it has the default."""
    if not all(isinstance(one, dict) for one in (ours, default, theirs)):
        return theirs if ours == default else ours
    shared = ours.keys() & default.keys() & theirs.keys()
    return {key: _merged(value, default[key], theirs[key]) if key in shared else value for key, value in ours.items()}
