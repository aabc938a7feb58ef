"""Choosing a device and its precision, and keeping constants on it."""

from typing import Any, Literal

import torch
from torch import Tensor

from ecgsynth.core.errors import InputError

_CONSTANTS: dict[tuple[int, torch.device, torch.dtype], tuple[Any, Tensor]] = {}


def find_device(name: str) -> torch.device:
    """The device of this name; "auto" is CUDA if there is one, and else the CPU."""
    if name == "auto":
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        return torch.zeros(1, device=name).device
    except (RuntimeError, AssertionError, TypeError) as error:
        raise InputError(f"device {name!r} cannot be used: {str(error).splitlines()[0]}") from None


def constant(values: Any, like: Tensor) -> Tensor:
    """A module-level array or tuple as a tensor with the device and dtype of `like`. It is copied there only once:
    `like.new_tensor(values)` would copy it, and wait for a GPU, at every call."""
    if torch.compiler.is_compiling():  # the graph keeps it
        return like.new_tensor(values)
    key = (id(values), like.device, like.dtype)
    if key not in _CONSTANTS:
        with torch.inference_mode(False):  # a tensor made during validation must also serve in training
            _CONSTANTS[key] = (values, torch.tensor(values, dtype=like.dtype).to(like.device))
    return _CONSTANTS[key][1]


def fast_bfloat16(device: str) -> bool:
    """Whether a device of this type multiplies bfloat16 in hardware. Emulated, it is slower than float32."""
    if device == "cuda":
        return torch.cuda.is_available() and torch.cuda.is_bf16_supported(including_emulation=False)
    return device == "cpu" and torch.cpu._is_avx512_bf16_supported()


def training_precision(device: str) -> Literal["bf16-mixed", "32-true"]:
    return "bf16-mixed" if fast_bfloat16(device) else "32-true"
