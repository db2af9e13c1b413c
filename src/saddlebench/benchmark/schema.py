"""Checking settings against a JSON Schema, with errors that name the key and its likely fix."""

import copy
import math
from collections.abc import Mapping
from typing import Any

import jsonschema
from jsonschema.exceptions import best_match

from saddlebench.errors import InputError, unknown_name

_WORDS = {"true": True, "false": False, "null": None}


def checked(settings: object, schema: Mapping[str, Any]) -> Any:
    """Return a valid copy with the defaults filled in."""
    completed = _completed(settings, schema, "")
    error = best_match(jsonschema.Draft202012Validator(schema).iter_errors(completed))
    if error is None:
        return completed
    problem = error.message
    if error.validator == "enum" and isinstance(error.instance, str):
        problem = str(unknown_name("value", error.instance, map(str, error.schema["enum"])))
    where = ".".join(map(str, error.absolute_path))
    raise InputError(f"{where}: {problem}" if where else problem)


def from_text(value: object) -> Any:
    """Read the number or truth value in a text, since Snakemake's --config leaves them as text.

    YAML 1.1 does the same to `1e-3`.
    """
    if isinstance(value, Mapping):
        return {str(key): from_text(item) for key, item in value.items()}
    if isinstance(value, list):
        return [from_text(item) for item in value]
    if not isinstance(value, str):
        return value
    for kind in (int, float):
        try:
            number = kind(value)
        except ValueError:
            continue
        return number if math.isfinite(number) else value
    return _WORDS.get(value.lower(), value)


def _completed(value: Any, schema: Mapping[str, Any], where: str) -> Any:
    stated = schema.get("type", [])
    kinds = {stated} if isinstance(stated, str) else set(stated)
    if isinstance(value, str) and kinds:
        parsed = from_text(value)
        is_text = kinds & {"string", "array"}  # a lone item is read by the items' own schema
        if not is_text or (parsed is None and "null" in kinds):
            value = parsed
    if value is None:
        return _completed({}, schema, where) if kinds == {"object"} else None
    if isinstance(value, Mapping):
        return _completed_mapping(value, schema, where)
    if "array" in kinds and (isinstance(value, list | tuple) or kinds <= {"array", "null"}):
        items = value if isinstance(value, list | tuple) else [value]
        return [_completed(item, schema.get("items", {}), where) for item in items]
    if isinstance(value, float) and not math.isfinite(value):
        raise InputError(f"{where}: {value} is not a finite number.")
    if isinstance(value, float) and "integer" in kinds and value.is_integer():
        return int(value)
    if kinds - {"null"} == {"string"} and not isinstance(value, str):
        raise InputError(
            f"{where}: text is needed. YAML read {value!r}: put it in quotation marks."
        )
    return value


def _completed_mapping(
    mapping: Mapping[Any, Any], schema: Mapping[str, Any], where: str
) -> dict[str, Any]:
    known = schema.get("properties", {})
    others = schema.get("additionalProperties", True)
    given = {str(key): value for key, value in mapping.items()}
    for key, entry in known.items():
        if "default" in entry:
            given.setdefault(key, copy.deepcopy(entry["default"]))
    completed = {}
    for key, value in given.items():
        if key not in known and others is False:
            problem = unknown_name("key", key, known)
            raise InputError(f"{where}: {problem}" if where else str(problem))
        entry = known.get(key, others if isinstance(others, Mapping) else {})
        completed[key] = _completed(value, entry, f"{where}.{key}".lstrip("."))
    return completed
