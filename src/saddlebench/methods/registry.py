"""Finding a method by name, entry point, module or file."""

import dataclasses
import sys
from collections.abc import Mapping
from importlib.metadata import entry_points
from typing import Any

from saddlebench.contract import Method
from saddlebench.errors import InputError, unknown_name
from saddlebench.keywords import from_keywords
from saddlebench.methods.peers import OwnLoop
from saddlebench.user_code import load_module

_ENTRY_POINTS = "saddlebench.methods"
_BUILT_IN = {
    "dimer": "saddlebench.methods.dimer:Dimer",
    "gpdimer": "saddlebench.methods.gpdimer.search:GPDimer",
    "otgpd": "saddlebench.methods.gpdimer.search:OTGPD",
    "sella": "saddlebench.methods.sella:Sella",
    "sella-xtb": "saddlebench.methods.sella:SellaXtb",
    "dlgp": "saddlebench.methods.dlgp:DLGP",
}
PEERS = {
    "geometric": "saddlebench.methods.geometric:Geometric",
    "eon": "saddlebench.methods.eon:Eon",
}
"""Other people's programs, which have to be installed apart."""


def _plug_ins() -> dict[str, str]:
    """A built-in method or a peer keeps its name, whatever else is installed."""
    found = entry_points(group=_ENTRY_POINTS)
    return {one.name: one.value for one in found if one.name.lower() not in _BUILT_IN | PEERS}


def method_names() -> list[str]:
    """List the built-in methods and the plug-ins, without the peers."""
    return [*_BUILT_IN, *_plug_ins()]


def method_class(reference: str) -> type[Method]:
    """Resolve a name, `module:Class` or `path/to/file.py:Class`."""
    if ":" not in reference:
        known = (_BUILT_IN | PEERS).get(reference.lower()) or _plug_ins().get(reference)
        if known is None:
            raise unknown_name("method", reference, [*method_names(), *PEERS])
        reference = known
    source, _, class_name = reference.rpartition(":")
    try:
        module = load_module(source)
    except Exception as error:
        raise InputError(f"Cannot load {source}: {type(error).__name__}: {error}") from error
    kind: Any = getattr(module, class_name, None)
    if not _is_method(kind):
        defined = [name for name, value in vars(module).items() if _is_method(value)]
        raise unknown_name(f"subclass of saddlebench.Method in {source}:", class_name, defined)
    if not isinstance(getattr(kind, "name", None), str) or kind.__abstractmethods__:
        wanted = min(kind.__abstractmethods__, default="search")
        raise InputError(f"{reference} needs a `name` and a `{wanted}` method.")
    if not dataclasses.is_dataclass(kind.Parameters):
        raise InputError(f"The `Parameters` of {reference} must be a dataclass.")
    return kind


def load_if_built_in(name: str) -> None:
    """Import now all that a search by this method would."""
    if name in _BUILT_IN | PEERS:
        module = sys.modules[method_class(name).__module__]
        getattr(module, "import_library", lambda: None)()


def build_method(
    reference: str | type[Method], parameters: Mapping[str, object] | None = None
) -> Method:
    kind = method_class(reference) if isinstance(reference, str) else reference
    if missing := kind.missing():
        raise InputError(missing)
    return kind(from_keywords(kind.Parameters, f"{kind.name} parameter", parameters or {}))


def _is_method(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, Method) and value not in (Method, OwnLoop)
