"""A method's parameters or an engine's options from a user's mapping, with clear errors."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, Literal, get_args, get_origin, get_type_hints

from saddlebench.errors import InputError, unknown_name


def from_keywords(kind: type, label: str, values: Mapping[str, object]) -> Any:
    """Fill a dataclass, or a plain `dict`. `label` says in an error what the keywords are."""
    if kind is dict:
        return dict(values)
    names = [field.name for field in dataclasses.fields(kind)]
    hints = get_type_hints(kind)
    for name in values:
        if name not in names:
            raise unknown_name(label, str(name), names)
    return kind(
        **{name: _as_type(f"{label} {name}", value, hints[name]) for name, value in values.items()}
    )


def require_positive(parameters: Any, label: str = "parameter") -> None:
    """Refuse a numeric field that is zero or negative."""
    for name, value in vars(parameters).items():
        if isinstance(value, int | float) and not isinstance(value, bool) and value <= 0:
            raise InputError(f"The {label} {name} must be above zero, not {value}.")


def _as_type(label: str, value: object, kind: Any) -> object:
    if get_origin(kind) is Literal:
        if value not in get_args(kind):
            raise unknown_name(f"value of the {label}:", str(value), map(str, get_args(kind)))
    elif kind is bool and not isinstance(value, bool):
        raise InputError(f"The {label} must be true or false, not {value!r}.")
    elif kind in (str, str | None) and not isinstance(value, kind):
        raise InputError(f"The {label} must be text, not {value!r}.")
    elif kind in (int, float):
        try:
            number = float(str(value))  # YAML reads 1e-5 as text
        except ValueError:
            number = math.nan
        if not math.isfinite(number) or (kind is int and not number.is_integer()):
            expected = "a whole number" if kind is int else "a number"
            raise InputError(f"The {label} must be {expected}, not {value!r}.")
        return int(number) if kind is int else number
    return value
