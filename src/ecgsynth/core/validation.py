"""Settings as frozen dataclasses that pydantic checks. Its errors become our one-line InputError."""

from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any, TypeVar, dataclass_transform

import pydantic
from pydantic import BeforeValidator, Field

from ecgsynth.core.errors import InputError, unknown

Settings = TypeVar("Settings")
_CONFIG = pydantic.ConfigDict(extra="forbid", allow_inf_nan=False, arbitrary_types_allowed=True)
_WORDING = {
    "Input should be": "must be",
    "greater than or equal to": "at least",
    "less than or equal to": "at most",
    "a valid integer": "a whole number",
    "a valid number": "a number",
    "a valid boolean": "true or false",
}


def _plain_number(value: object) -> object:
    """Pydantic would take True, or the text "1", for a number."""
    if isinstance(value, bool | str):
        raise ValueError(f"must be a number, not {value!r}")
    return value


Number = Annotated[float, BeforeValidator(_plain_number)]
Whole = Annotated[int, BeforeValidator(_plain_number)]
Count = Annotated[Whole, Field(ge=1)]
Share = Annotated[Number, Field(ge=0, le=1)]
Switch = pydantic.StrictBool


@dataclass_transform(frozen_default=True, kw_only_default=True)
def validated(cls: type[Settings]) -> type[Settings]:
    """Make a frozen, keyword-only dataclass whose annotations are checked, such as `Annotated[Whole, Field(ge=0)]`."""
    checked: Any = pydantic.dataclasses.dataclass(cls, frozen=True, kw_only=True, config=_CONFIG)
    checked.__init__ = _with_input_errors(checked.__init__, list(checked.__dataclass_fields__))
    return checked


def _with_input_errors(build: Callable[..., None], names: list[str]) -> Callable[..., None]:
    @wraps(build)
    def __init__(self: object, **values: Any) -> None:
        try:
            build(self, **values)
        except pydantic.ValidationError as error:
            raise _input_error(error.errors()[0], names) from None

    return __init__


def _input_error(fault: Any, names: list[str]) -> InputError:
    name = ".".join(map(str, fault["loc"]))
    if isinstance(cause := fault.get("ctx", {}).get("error"), InputError):
        return cause
    if cause:
        return InputError(f"{name} {cause}")
    if fault["type"] == "unexpected_keyword_argument":
        return unknown("setting", name, names)
    if fault["type"] == "missing":
        return InputError(f"{name} is missing")
    message = fault["msg"].partition(", got")[0]
    for theirs, ours in _WORDING.items():
        message = message.replace(theirs, ours)
    return InputError(f"{name} {message}, not {fault['input']!r:.60}")
