"""Objects from plain configs that name their class in `_target_`, in Hydra's notation.

Weights files hold such configs, and opening one must neither need Hydra nor import whatever the file names. That is
why this is not `hydra.utils.instantiate`.
"""

import inspect
import pkgutil
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

from ecgsynth.core.errors import InputError, unknown

TARGET = "_target_"
_SPECIAL_KEYS = (TARGET, "_partial_", "_args_", "_recursive_", "_convert_")
_TRUSTED_PACKAGES = ("ecgsynth.models.", "ecgsynth.nn.", "ecgsynth.diffusion.")
_GRAPH_LAYERS = tuple(f"torch_geometric.nn.Dense{kind}Conv" for kind in ("SAGE", "Graph", "GCN", "GAT"))


def has_target(config: object) -> bool:
    return isinstance(config, Mapping) and TARGET in config


def locate(path: object, key: str) -> Any:
    """Import the class or function at a dotted `path`. `key` is the config key that errors name."""
    if not isinstance(path, str) or "." not in path:
        raise InputError(f"{key}.{TARGET} must be an import path, such as mine.MyClass; got {path!r}")
    try:
        found = pkgutil.resolve_name(path)
    except Exception as error:  # importing runs the user's module, which may raise anything
        is_missing = isinstance(error, ModuleNotFoundError) and error.name == path.partition(".")[0]
        hint = "; run from the folder that holds it, or add that to PYTHONPATH" if is_missing else ""
        raise InputError(f"cannot import {path} ({key}.{TARGET}): {type(error).__name__}: {error}{hint}") from None
    if not callable(found):
        raise InputError(f"{key}.{TARGET} must name a class or a function, and {path} is neither")
    return found


def instantiate(config: Any, key: str, **offered: Any) -> Any:
    """Build every `_target_` in `config`, innermost first; other values pass through.

    The outermost target also gets those of `offered` that its signature names and its config does not set.
    """
    if isinstance(config, list):
        return [instantiate(value, key) for value in config]
    if not isinstance(config, Mapping):
        return config
    keywords = {name: value for name, value in config.items() if name not in _SPECIAL_KEYS}
    if config.get("_recursive_", True):
        keywords = {name: instantiate(value, f"{key}.{name}") for name, value in keywords.items()}
    if TARGET not in config:
        return keywords
    target = locate(config[TARGET], key)
    named = parameter_names(target)
    keywords = {name: value for name, value in offered.items() if name in named} | keywords
    positional = instantiate(config.get("_args_", []), key)
    if config.get("_partial_"):
        return partial(target, *positional, **keywords)
    return call(target, key, *positional, **keywords)


def call(target: Callable[..., Any], key: str, /, *positional: Any, **keywords: Any) -> Any:
    """`target(...)`, with an InputError if the arguments do not fit its signature."""
    try:
        signature = inspect.signature(target)
    except ValueError:  # a built-in, which checks for itself
        return target(*positional, **keywords)
    try:
        signature.bind(*positional, **keywords)
    except TypeError as error:
        name = getattr(target, "__name__", target)
        if (extra := set(keywords) - set(signature.parameters)) and not takes_any_keyword(target):
            raise unknown(f"argument of {name} ({key})", min(extra), signature.parameters) from None
        raise InputError(f"{key} cannot make {name}: {error}") from None
    return target(*positional, **keywords)


def parameter_names(target: Callable[..., Any]) -> set[str]:
    try:
        return set(inspect.signature(target).parameters)
    except ValueError:
        return set()


def takes_any_keyword(target: Callable[..., Any]) -> bool:
    return any(one.kind is one.VAR_KEYWORD for one in inspect.signature(target).parameters.values())


def refuse_foreign_code(config: Any, source: object) -> None:
    """Raise an InputError if `config`, which came from the file `source`, names anything but one of ecgsynth's own
    networks or solvers, or a dense graph layer of torch-geometric. Nothing from outside ecgsynth is imported."""
    for path in _targets(config):
        if not _is_trusted(path):
            raise InputError(
                f"{source} names {path!r}, which is not one of ecgsynth's networks; opening it runs that code. "
                "If you trust it, pass trust_code=True (on the command line, trust_code=true)"
            )


def _targets(config: Any) -> Iterator[object]:
    if has_target(config):
        yield config[TARGET]
    if isinstance(config, Mapping | list):
        for value in config.values() if isinstance(config, Mapping) else config:
            yield from _targets(value)


def _is_trusted(path: object) -> bool:
    if path in _GRAPH_LAYERS:
        return True
    if not isinstance(path, str) or not path.startswith(_TRUSTED_PACKAGES):
        return False
    found = locate(path, "model")
    # A path may start in our package and still lead out of it, through something that a module has imported.
    if f"{getattr(found, '__module__', '')}.{getattr(found, '__qualname__', '')}" != path:
        return False
    is_network = inspect.isclass(found) and hasattr(found, "state_dict")
    return is_network or path.startswith("ecgsynth.diffusion.")
