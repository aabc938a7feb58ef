"""Checks that Hydra leaves out: it lets `+key=` add anything, though nothing would read it, and it knows no types."""

from collections.abc import Iterator, Mapping
from typing import Any

from ecgsynth.cli.arguments import key_of
from ecgsynth.core.errors import InputError, unknown
from ecgsynth.core.targets import TARGET, has_target
from ecgsynth.models.hybrid import PHASES

_TYPE_NAMES = {bool: "true or false", int: "a whole number", float: "a number", str: "a word", list: "a list"}
_NULLABLE = "model.shapes"
_OPTIONAL_NUMBER = "model.sampler.upsampled_below"
# Sections whose keys are checked by what they are passed to.
_OPEN_SECTIONS = ("options", "findings", "data.options", "trainer", "logger", "callbacks")
# Sections of the built-in models in which a `_target_` may be set, along with its own arguments.
_SWAPPABLE = (
    *("model", "model.autoencoder", "model.shapes", "model.denoiser", "model.sampler.solver", "loss"),
    *("model.autoencoder.graph.layer", "classifier", "task"),
    *(f"{phase}.optimizer" for phase in PHASES),
)


def check_key(override: str, defaults: dict[str, Any], overrides: list[str], is_custom_model: bool) -> None:
    """Raise an InputError unless something will read the key of `override`.

    Args:
        defaults: the unresolved config before any key is overridden.
        overrides: all of them, since one may give another its meaning.
    """
    key, keys = key_of(override), set(flat_keys(defaults))
    open_sections = [section for section in _OPEN_SECTIONS if _has(defaults, section)]
    if is_custom_model:
        open_sections.append("model")
    is_open = any(key == section or key.startswith(f"{section}.") for section in open_sections)
    if override.startswith("~"):
        if key in keys and not is_open:
            raise InputError(f"{key} cannot be removed; give it a value")
        if key in open_sections and key not in ("logger", "callbacks"):
            raise InputError(f"{key} cannot be removed; remove its keys one by one")
        if key.startswith("trainer.") or is_open or key in keys:
            return
    if key in keys or (key == _NULLABLE and _has(defaults, key)):
        return
    is_added = override.startswith("+") or "options" in key.split(".") or key.startswith("findings.")
    if is_open and (is_added or key.endswith(TARGET)):
        return
    for section in _SWAPPABLE:
        if key.startswith(f"{section}.") and _has(defaults, section):
            is_swapped = section != "model" and has_target(_get(defaults, section))
            if is_swapped or f"{section}.{TARGET}" in map(key_of, overrides):
                return
    if is_added and f"${{{key}" in repr([defaults, overrides]):  # an interpolation reads it
        return
    error = unknown("key", key, sorted(keys))
    raise InputError(f"{error}{f'; to add it, write +{key}' if is_open else ''}")


def check_types(default: Any, value: Any, key: str) -> None:
    """Each of a built-in model's settings must have its default's type. The networks take their sizes unchecked,
    and torch's own errors name no key."""
    if key != "model" and has_target(value):
        return
    if key == _NULLABLE and not isinstance(value, dict):
        if value is not None:
            raise InputError(f"{key} can only be set to null; its keys are set one by one")
    elif isinstance(default, dict):
        for name in default:
            check_types(default[name], value[name], f"{key}.{name}")
    elif (
        default is None or (key == _OPTIONAL_NUMBER and value is None) or (isinstance(default, str) and "${" in default)
    ):
        return
    elif type(value) is not type(default) and (type(default), type(value)) != (float, int):
        raise InputError(f"{key} must be {_TYPE_NAMES[type(default)]}, not {value!r}")
    elif isinstance(default, list):
        for item in value:
            check_types(default[0], item, f"each of {key}")
    elif isinstance(value, int | float) and default >= 0 and not 0 <= value < 1e6:
        raise InputError(f"{key} must be from 0 to a million, not {value!r}")


def flat_keys(values: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """The dotted keys of a config, but for those of `data.corpus`, which only passes on the others."""
    for name, value in values.items():
        if not isinstance(value, Mapping):
            yield f"{prefix}{name}"
        elif name != "corpus":
            yield from flat_keys(value, f"{prefix}{name}.")


def _has(config: Any, key: str) -> bool:
    parent, _, name = key.rpartition(".")
    section = _get(config, parent) if parent else config
    return isinstance(section, Mapping) and name in section


def _get(config: Any, key: str) -> Any:
    for name in key.split("."):
        config = config.get(name) if isinstance(config, Mapping) else None
    return config
