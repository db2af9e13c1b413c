"""The run tables and traces of Goswami, Jónsson and co-workers, in our record format."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from saddlebench.datasets.download import OTGPD_REPOSITORY, checksums, fetch, locate
from saddlebench.errors import unknown_name
from saddlebench.files.tables import Row, read_table
from saddlebench.files.writing import write_csv
from saddlebench.results.record import COLUMNS, FORMAT

SURFACE = "nwchem:hf/3-21g"
AGREEMENT_EV = 0.01
_CONVERGED_FORCE = 0.01  # eV/Å

_RUN_DATA = f"{OTGPD_REPOSITORY}/runs/rundata"
_SELLA_RUN_DATA = (
    "https://raw.githubusercontent.com/TheochemUI/gpr_sella_repro/"
    "f962e4bd8987795dd8cee6e1eb01f92e72ec7fa6/bench_runs/rundata"
)


@dataclass(frozen=True)
class PublishedFile:
    method: str
    name: str
    """The path below `published/` in a data folder."""
    base_url: str
    system: str = ""
    """Set for the trace of one search, empty for a run table."""

    def path(self, data_dir: str | None) -> Path:
        return locate(f"published/{self.name}", data_dir)


TABLES = (
    PublishedFile("dimer", "data_idimer_cgrot_lbfgs.csv", f"{_RUN_DATA}/jctc"),
    PublishedFile("gpdimer", "data_gprd.csv", f"{_RUN_DATA}/jctc"),
    PublishedFile("otgpd", "data_otgp.csv", _RUN_DATA),
    PublishedFile("sella", "data_sella.csv", _SELLA_RUN_DATA),
)
TRACES = tuple(
    PublishedFile(method.lower(), f"cases/d_{doublet}_data_{method}.csv", _RUN_DATA, f"D{doublet}")
    for doublet in (110, 136)
    for method in ("GPDimer", "OTGPD")
)

_REQUIRED = ("mol_id", "spin", "success", "pes_calls", "tot_time", "saddle_energy", "saddle_fmax")
_PREFIXES = {"singlets": "S", "doublets": "D"}
_FAILURES = {
    "bad_high_energy": "energy_limit",
    "bad_max_iterations": "max_calls",
    "error": "surface_error",
    "optimizer_error": "method_error",
    "timeout": "timeout",
}
_TRACE_COLUMNS = {
    "current_max": "force_norm",  # in spite of its name
    "optimize_time": "fit_s",
    "func_count": "fit_evaluations",
    "magsigma2": "signal_variance",
    "threshold": "trust_radius",
    "dist_from_known": "trust_distance",
}


def sources(methods: Iterable[str]) -> list[PublishedFile]:
    """Return the run tables of `methods`, in that order, then their traces."""
    tables = {table.method: table for table in TABLES}
    wanted = list(methods)
    for method in wanted:
        if method not in tables:
            raise unknown_name("published method", method, tables)
    traces = [trace for trace in TRACES if trace.method in wanted]
    return [tables[method] for method in wanted] + traces


def machine(method: str) -> str:
    """Name the study that timed `method`. Times of two studies cannot be compared."""
    return "the published Sella study" if method == "sella" else "the paper"


def is_published_level(surface: str) -> bool:
    """Tell whether energies on `surface` can be compared with the published ones."""
    return surface.lower().removeprefix("nwchem:") == SURFACE.removeprefix("nwchem:")


def download(destination: Path) -> None:
    """Fetch the table or trace whose file name `destination` has."""
    source = next(s for s in TABLES + TRACES if Path(s.name).name == destination.name)
    fetch(f"{source.base_url}/{source.name}", checksums("published")[source.name], destination)


def read_published_runs(path: Path, method: str) -> list[dict[str, object]]:
    """Return one record per row. What the authors did not record stays empty."""
    records: dict[str, dict[str, object]] = {}
    for row in read_table(path, _REQUIRED):
        system = _system(row)
        if system in records:
            raise row.error("mol_id", f"{system} occurs twice.")
        status, message = _outcome(row)
        converged = status == "converged"
        calls = row.integer("pes_calls", required=converged)
        records[system] = {
            "format": FORMAT,
            "system": system,
            "method": method,
            "surface": SURFACE,
            "seed": 0,
            "status": status,
            "success": converged,
            "message": message,
            # A failed run has zeros where nothing was recorded.
            "pes_calls": calls or None,
            "wall_s": row.number("tot_time", required=converged) if calls else None,
            "energy_start": row.number("init_energy"),
            "energy_saddle": row.number("saddle_energy", required=converged),
            # The other tables hold a largest component, which is not our norm.
            "force_norm": row.number("saddle_fmax") if method == "dimer" else None,
            "rmsd": row.number("rmsd_init_saddle"),
        }
    return [records[system] for system in sorted(records)]


def _system(row: Row) -> str:
    spin = row.text("spin").lower()
    if spin not in _PREFIXES:
        raise row.error("spin", f"{row.text('spin')!r} is neither singlets nor doublets.")
    return f"{_PREFIXES[spin]}{row.integer('mol_id', required=True):03d}"


def _outcome(row: Row) -> tuple[str, str]:
    if row.boolean("success", required=True):
        force = row.number("saddle_fmax", required=True) or 0.0
        if force <= _CONVERGED_FORCE:
            return "converged", ""
        # Sella's table calls a run that used up its steps a success.
        return "max_calls", f"Published as a success, with a force of {force:.1f} eV/Å."
    reason = row.text("termination_status", required=True)
    if reason.lower() not in _FAILURES:
        raise row.error("termination_status", f"{reason!r} is not a known kind of failure.")
    return _FAILURES[reason.lower()], f"Published as {reason}."


def read_published_trace(path: Path) -> list[dict[str, object]]:
    """Return a row per outer iteration: its last inner step, where the table repeats it."""
    table = read_table(path, ("outer_iteration", "magsigma2"))
    names = {old: new for old, new in _TRACE_COLUMNS.items() if old in table.columns}
    for column in table.columns:
        if column.startswith("ls_"):
            pair = sorted(element.capitalize() for element in column[3:].split("-"))
            names[column] = f"length_scale_{'-'.join(pair)}"
    steps: dict[int | None, dict[str, object]] = {}
    for row in table:
        step = row.integer("outer_iteration", required=True)
        values = {new: row.number(old) for old, new in names.items()}
        stopped = row.boolean("stopped_early")
        steps[step] = {"format": FORMAT, "step": step, **values, "stopped_early": stopped}
    return list(steps.values())


def write_published(folder: Path, methods: Iterable[str], data_dir: str | None) -> None:
    """Write `runs.csv` and the traces into `folder`, laid out as a benchmark's results."""
    records = []
    for source in sources(methods):
        if source.system:
            trace = folder / "runs" / source.method / source.system / "0" / "trace.csv"
            write_csv(trace, read_published_trace(source.path(data_dir)))
        else:
            records += read_published_runs(source.path(data_dir), source.method)
    write_csv(folder / "runs.csv", records, COLUMNS)


def consensus_energies(data_dir: str | None) -> dict[str, float]:
    """Return the Dimer's saddle energy, in eV, wherever all four published methods agree."""
    found: dict[str, list[float]] = {}
    for table in TABLES:
        for record in read_published_runs(table.path(data_dir), table.method):
            energy = record["energy_saddle"]
            if record["success"] and isinstance(energy, float):
                found.setdefault(str(record["system"]), []).append(energy)
    return {
        system: energies[0]
        for system, energies in found.items()
        if len(energies) == len(TABLES) and max(energies) - min(energies) < AGREEMENT_EV
    }
