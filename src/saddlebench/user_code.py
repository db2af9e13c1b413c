"""Finding and loading the Python that a user names, as in `module:Name` or `file.py:Name`."""

import hashlib
import importlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType


def own_file(source: str) -> Path | None:
    """Return the file of `file.py`, or of a module under the working folder."""
    path = Path(source if source.endswith(".py") else f"{source.replace('.', '/')}.py")
    return path if source and path.is_file() else None


def load_module(source: str) -> ModuleType:
    """A module in the working folder counts too, though a command's path does not hold it."""
    if not source.endswith(".py") and ("." in source or own_file(source) is None):
        return importlib.import_module(source)
    path = own_file(source) or Path(source)
    # Named by content, so that it shadows no real module and an edited file is read again.
    name = f"saddlebench_user_{hashlib.sha256(path.read_bytes()).hexdigest()[:16]}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None and spec.loader is not None
        sys.modules[name] = module = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
