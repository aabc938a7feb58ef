"""The error for bad input, and the checks that raise it."""

import difflib
import math
from collections.abc import Iterable
from numbers import Real


class InputError(ValueError):
    """An argument, option or file cannot be used. The message names the cause."""


class Stopped(Exception):
    """Work was cut short from outside. The message follows the word "stopped"."""


class WeakStatementWarning(UserWarning):
    """A statement was asked for that these weights are known to make badly."""


def unknown(kind: str, word: object, valid: Iterable[str]) -> InputError:
    """The error for a word outside a vocabulary, with the nearest valid word if one is close."""
    words = {name.lower(): name for name in valid}
    message = f"unknown {kind} {word!r}"
    if words:
        typed = str(word).lower()[:100]
        if close := [name for name in words if _is_close(name, typed)]:
            nearest = max(close, key=lambda name: _likeness(name, typed))
            message += f"; did you mean {words[nearest]!r}?"
    if len(words) <= 12:
        message += f" (valid: {', '.join(words.values()) or 'none'})"
    return InputError(message)


def _is_close(name: str, typed: str) -> bool:
    """Whether `typed` could be a slip for `name`. A short word needs more in common: VT is no slip for INVT."""
    matcher = difflib.SequenceMatcher(None, name, typed)
    shorter = min(len(name), len(typed))
    if shorter <= 3:
        return matcher.quick_ratio() >= 0.75 or (shorter == 3 and name[:3] == typed[:3])
    return name in typed or typed in name or (matcher.ratio() >= 0.55 and matcher.quick_ratio() >= 0.7)


def _likeness(first: str, second: str) -> float:
    """Shared runs of letters count, and so do shared letters in any order, as in a swap."""
    matcher = difflib.SequenceMatcher(None, first, second)
    return matcher.ratio() + matcher.quick_ratio() + 0.1 * (first[:1] == second[:1])


def one_of(kind: str, word: object, valid: Iterable[str]) -> str:
    """`word` in the vocabulary's own spelling, whatever its letter case."""
    if type(word) is str and isinstance(valid, tuple) and word in valid:
        return word
    words = {name.lower(): name for name in valid}
    if isinstance(word, str) and word.strip().lower() in words:
        return words[word.strip().lower()]
    raise unknown(kind, word, words.values())


def number(name: str, value: object, low: float, high: float = math.inf, unit: str = "") -> float:
    """`value` as a finite float in [low, high]."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a number, not {value!r}")
    if not low <= float(value) <= high:
        allowed = f"at least {low:,.12g}" if high == math.inf else f"from {low:,.12g} to {high:,.12g}"
        raise InputError(f"{name} must be {allowed}{' ' if unit else ''}{unit}, not {float(value):.12g}")
    return float(value)


def integer(name: str, value: object, low: float, high: float = math.inf) -> int:
    """`value` as an int in [low, high]."""
    if not number(name, value, low, high).is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}")
    return int(value)  # type: ignore[call-overload]


def switch(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}")
    return value
