"""Where the Snakefile, workflow/ and config/ are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
_IN_WHEEL = _PACKAGE / "bundled"

ROOT = _IN_WHEEL if _IN_WHEEL.is_dir() else _PACKAGE.parents[1]
SNAKEFILE = ROOT / "Snakefile"
PROFILES = ROOT / "workflow" / "profiles"
REFERENCE = ROOT / "results" / "reference"


def presets() -> dict[str, Path]:
    files = {path.stem: path for path in sorted((ROOT / "config").glob("*.yaml"))}
    return {"quick": files.pop("config"), **files}
