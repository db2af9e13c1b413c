"""The processor and the package versions that a run was made with."""

import platform
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

_PACKAGES = (
    *("saddlebench", "numpy", "scipy", "ase", "pyscf", "numba", "tblite", "xtb", "sella"),
    *("dftd3", "dftd4", "geometric", "rdkit"),
)


def environment() -> dict[str, object]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    return {"versions": versions, "cpu": processor()}


def processor() -> str:
    """A virtual machine gives unlike processors one name, so the family and model are added."""
    with suppress(OSError, KeyError):
        lines = (line.partition(":") for line in Path("/proc/cpuinfo").read_text().splitlines())
        facts = {key.strip(): value.strip() for key, _, value in lines}
        numbers = [f"{key} {facts[key]}" for key in ("cpu family", "model") if key in facts]
        return ", ".join([facts["model name"], *numbers])
    return platform.processor() or platform.machine()
