"""NWChem as one persistent process, which takes geometries over the i-PI socket protocol."""

import os
import re
import shlex
import shutil
import socket
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from ase.units import Bohr, Hartree

from saddlebench.arrays import Floats
from saddlebench.engines.base import Job, Model, SurfaceOptions
from saddlebench.engines.functionals import FUNCTIONALS
from saddlebench.engines.isolation import seconds_until
from saddlebench.engines.levels import (
    HARTREE_FOCK,
    LevelEngine,
    reference_of,
    valence_family,
)
from saddlebench.engines.pyscf.library import check_basis, core_potentials, functions
from saddlebench.errors import EngineLost, InputError, OutOfTime, SurfaceError, unknown_name
from saddlebench.processes.owned import OwnedProcess

_SOCKET_FOLDER, _SOCKET_PREFIX = "/tmp", "ipi_"
"""NWChem puts both before the socket's name, whatever TMPDIR says."""
_POLL_SECONDS = 0.05

_VECTORS, _HESSIAN = "job.movecs", "job.hess"
_LEVEL_COMPLAINTS = ("bas_", "xc_input")
"""How its errors begin when it lacks the basis or the functional."""

_WORDS_PER_MB = 10**6 // 8

_OWN_KEYWORDS = (
    *("acm", "b1b95", "b3p86", "bb1k", "becke97", "becke97-1", "becke97-2", "becke97-3"),
    *("becke97gga1", "becke98", "beckehandh", "bop", "ft97", "hcth", "hcth120"),
    *("hcth147", "hcth407", "hcth407p", "hcthp14", "m08-so", "m11-l", "mpw1b95", "mpwb1k"),
    *("pbe96", "pbeop", "pwb6k", "sogga", "sogga11", "sogga11-x", "vs98", "xctpssh"),
    *("kt1", "kt2", "mvs", "revm06", "revm06-l", "hle16", "ncap", "scan0", "scanl"),
    *("slater", "becke88", "hfexch"),
    "r2scan",  # older releases than 7.2 refuse it themselves
)
"""Those that are a whole functional in one word, with no further directive."""
_SHELLS = "spdfghik"


@dataclass(frozen=True)
class NwchemOptions(SurfaceOptions):
    command: str = "nwchem"
    memory_mb: float = 2000
    """For each rank."""
    scratch: str | None = None


class NwchemEngine(LevelEngine):
    """Each call starts from the orbitals of the last good one; the first from NWChem's own guess.

    NWChem exits on any error, so a failed call is tried once more in a new process.
    """

    names = ("nwchem:hf/3-21g",)
    Options = NwchemOptions
    child_process = "never"  # it is one itself

    @classmethod
    def model_named(cls, name: str) -> Model | None:
        prefix, _, level = name.partition(":")
        return super().model_named(level) if prefix.lower() == "nwchem" else None

    @classmethod
    def check_model(cls, source: str, model: Model, options: object) -> None:
        super().check_model(source, model, options)
        if model.density_fitting:
            raise InputError("Density fitting is not set up on NWChem. Leave out `nwchem:`.")
        if model.method not in HARTREE_FOCK:
            xc_line(model)

    @classmethod
    def check(cls, job: Job) -> None:
        super().check(job)
        if reference_of(job) == "ro" and job.model.method not in HARTREE_FOCK:
            raise InputError(
                "Restricted open-shell DFT is not set up on NWChem. Leave out `nwchem:`."
            )
        _basis_blocks(job)

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        command, scratch = job.options.command, job.options.scratch
        self._command = command_words(command.replace("{threads}", str(job.threads)))
        self._scratch = scratch and os.path.expandvars(Path(scratch).expanduser())
        if self._scratch and not os.access(f"{self._scratch}/.", os.W_OK):
            raise InputError(f"NWChem's scratch folder {self._scratch} cannot be written to.")
        self._vectors: bytes | None = None
        self._process: OwnedProcess | None = None
        self._connection: socket.socket | None = None

    def evaluate(self, positions: Floats) -> tuple[float, Floats]:
        try:
            return self._call(positions, safer=False)
        except EngineLost:
            raise
        except SurfaceError:
            result = self._call(positions, safer=True)
            self.close()  # the next call goes back to the fast settings
            return result

    def hessian(self, positions: Floats) -> Floats | None:
        self.close()
        try:
            process = self._launch(OwnedProcess(self._scratch), positions, None, safer=False)
            if process.exit_code(wait=seconds_until(self.deadline)) is None:
                raise OutOfTime
            result = process.scratch / _HESSIAN
            if process.exit_code() or not result.exists():
                return None  # finite differences may still work
            hessian = parse_hessian(result.read_text(), len(positions))
            return hessian + self.dispersion.hessian(positions)
        finally:
            self.close()

    def state(self) -> bytes | None:
        return self._vectors

    def restore(self, state: bytes) -> None:
        self.close()
        self._vectors = state

    def close(self) -> None:
        if self._process is not None:
            self._process.close()
        if self._connection is not None:
            self._connection.close()
        self._process = self._connection = None

    def _call(self, positions: Floats, safer: bool) -> tuple[float, Floats]:
        from ase.calculators.socketio import IPIProtocol

        try:
            if self._connection is None:
                self._connection = self._connect(positions, safer)
            self._connection.settimeout(seconds_until(self.deadline))
            answer = IPIProtocol(self._connection).calculate(positions, np.eye(3))
        except BaseException as error:
            failure = self._explain(error)
            self.close()
            raise failure from None
        energy, forces = float(answer["energy"]), answer["forces"]
        if not (np.isfinite(energy) and np.isfinite(forces).all()):
            self.close()
            raise SurfaceError("NWChem gave an energy or forces that are not finite.")
        assert self._process is not None
        self._vectors = (self._process.scratch / _VECTORS).read_bytes()
        added = self.dispersion.evaluate(positions)
        return energy + added[0], added[1] - forces

    def _explain(self, error: BaseException) -> BaseException:
        if isinstance(error, TimeoutError):
            return OutOfTime()
        if not isinstance(error, OSError | AssertionError):  # ASE asserts the protocol's replies
            return error
        if self._process is None or not self._process.started:
            return EngineLost(f"NWChem could not be started: {error}")
        ending = self._process.ending()
        if "killed" in ending:
            return EngineLost(f"NWChem {ending}.")
        cause = _complaint(self._process.output())
        if cause.startswith(_LEVEL_COMPLAINTS):
            level = f"{self.job.model.method}/{self.job.model.basis}"
            return InputError(f"NWChem does not know {level} for these elements ({cause}).")
        never_ran = self._connection is None and self._vectors is None
        kind = EngineLost if never_ran else SurfaceError
        return kind(f"NWChem {ending}: {cause}")

    def _connect(self, positions: Floats, safer: bool) -> socket.socket:
        # Inside a folder that only this user can enter, so that nobody else can connect.
        folder = Path(tempfile.mkdtemp(prefix=_SOCKET_PREFIX, dir=_SOCKET_FOLDER))
        name = f"{folder.name.removeprefix(_SOCKET_PREFIX)}/s"
        process = OwnedProcess(self._scratch, also_remove=[folder])
        with socket.socket(socket.AF_UNIX) as server:
            server.bind(str(folder / "s"))
            server.listen(1)
            server.settimeout(_POLL_SECONDS)
            self._launch(process, positions, name, safer)
            while process.exit_code() is None:
                seconds_until(self.deadline)
                try:
                    return server.accept()[0]
                except TimeoutError:
                    continue
        raise ConnectionError

    def _launch(
        self, process: OwnedProcess, positions: Floats, socket_name: str | None, safer: bool
    ) -> OwnedProcess:
        self._process = process
        if self._vectors is not None:
            (process.scratch / _VECTORS).write_bytes(self._vectors)
        warm = self._vectors is not None
        text = input_text(self.job, positions, socket=socket_name, warm=warm, safer=safer)
        (process.scratch / "job.nw").write_text(text)
        environment = _mpi_settings(single_rank=len(self._command) == 1)
        process.start([*self._command, "job.nw"], 1, environment, cwd=process.scratch)
        return process


def command_words(command: str) -> list[str]:
    """Split a command as a shell would, without running one, and check that it is installed."""
    try:
        program, *arguments = shlex.split(command)
    except ValueError as error:
        raise InputError(f"Cannot read the NWChem command {command!r}: {error}.") from None
    found = shutil.which(Path(program).expanduser())
    if found is None:
        raise InputError(
            f"The NWChem command {program!r} was not found. Install NWChem with "
            "`apt-get install nwchem` or `conda install -c conda-forge nwchem`, or give its path "
            "in the surface option `command`. Without `nwchem:`, the surface runs on PySCF."
        )
    return [str(Path(found).absolute()), *arguments]


def _mpi_settings(single_rank: bool) -> dict[str, str]:
    """Open MPI settings, where the user has made none."""
    settings: dict[str, str] = {}
    if os.geteuid() == 0:  # as in most containers
        settings |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    if single_rank:  # needs no network and no helper daemon
        settings |= {
            "OMPI_MCA_btl": "self",
            "OMPI_MCA_pml": "ob1",
            "OMPI_MCA_ess_singleton_isolated": "1",
        }
    return {key: value for key, value in settings.items() if key not in os.environ}


def input_text(job: Job, positions: Floats, *, socket: str | None, warm: bool, safer: bool) -> str:
    """Serve gradients on the socket or, without one, compute the Hessian."""
    hartree_fock = job.model.method in HARTREE_FOCK
    theory = "scf" if hartree_fock else "dft"
    eighth = max(int(job.options.memory_mb) // 8, 25)
    lines = [
        "start job",
        "permanent_dir .",
        "scratch_dir .",
        f"memory stack {eighth} mb heap {6 * eighth} mb global {eighth} mb noverify",
        "print low",
        f"charge {job.structure.charge}",
        "geometry units au nocenter noautosym noautoz",
        *(
            f"  {symbol} {x:.12f} {y:.12f} {z:.12f}"
            for symbol, (x, y, z) in zip(job.structure.atoms.symbols, positions / Bohr, strict=True)
        ),
        "end",
        *_basis_blocks(job),
        theory,
        f"  vectors input {_VECTORS if warm else 'atomic'} output {_VECTORS}",
        f"  semidirect memsize {5 * eighth * _WORDS_PER_MB} filesize 0",
        *(_scf if hartree_fock else _dft)(job, safer),
        "end",
    ]
    if socket is None:
        lines += [f"task {theory} hessian"]
    else:
        lines += ["driver", f"  socket unix {socket}", "end", f"task {theory} optimize"]
    return "\n".join([*lines, ""])


def _scf(job: Job, safer: bool) -> list[str]:
    lines = [
        f"  {reference_of(job)}hf",
        f"  nopen {job.structure.multiplicity - 1}",
        "  thresh 1e-6",
        f"  maxiter {500 if safer else 200}",
    ]
    # Without the switch to Newton steps, which overshoot where the orbital Hessian is soft.
    return [*lines, "  nr 0.0", "  tol2e 1e-12"] if safer else lines


def _dft(job: Job, safer: bool) -> list[str]:
    lines = [
        f"  xc {xc_line(job.model)}",
        f"  mult {job.structure.multiplicity}",
        *(["  odft"] if reference_of(job) == "u" else []),
        "  grid fine",
        "  convergence energy 1e-8 density 1e-6 gradient 1e-5",
        "  maxiter 200",
    ]
    return [*lines, "  cgmin"] if safer else lines


def parse_hessian(text: str, n_atoms: int) -> Floats:
    """Return eV/Å² from the lower triangle that NWChem writes."""
    hessian = np.zeros((3 * n_atoms, 3 * n_atoms))
    hessian[np.tril_indices_from(hessian)] = np.array(text.replace("D", "E").split(), dtype=float)
    return (hessian + np.tril(hessian, -1).T) * (Hartree / Bohr**2)


def _complaint(output: str) -> str:
    """Pick the cause out of a failed run's output."""
    ruled = re.search(r"^ -{72}\n (?!-)(.*\S)", output, re.MULTILINE)
    text = ruled[1] if ruled else " ".join(output.strip().splitlines()[-3:])
    return " ".join(text.split())[:300]


def xc_line(model: Model) -> str:
    """Raise InputError unless NWChem is known to compute the functional in full."""
    method = model.method
    if method in _OWN_KEYWORDS:
        return method
    if method not in FUNCTIONALS:
        known = [name for name, functional in FUNCTIONALS.items() if functional.nwchem]
        error = unknown_name("NWChem functional", method, ["hf", *known, *_OWN_KEYWORDS])
        raise InputError(f"{error} Without `nwchem:`, PySCF has more.")
    if line := FUNCTIONALS[method].nwchem:
        return line
    why = "is not set up"
    if method.startswith(("wb97", "cam-", "hse")):
        why = "is range-separated, which is not set up"
    elif method.endswith("-v"):
        why = "has VV10 correlation, which is not set up"
    raise InputError(f"The functional {method} {why} on NWChem. Leave out `nwchem:` for PySCF.")


def _basis_blocks(job: Job) -> list[str]:
    """Return the basis and its core potentials. Functions are spherical, as in PySCF.

    NWChem's library adds no potentials by itself, so a valence family is written out from PySCF's.
    """
    basis, atoms = job.model.basis, job.structure.atoms
    if family := valence_family(basis):
        symbols = sorted(set(atoms.symbols))
        if all(functions(basis, symbol) for symbol in symbols):
            check_basis(basis, symbols)
            return _written_out(basis, symbols)
        if heavy := sorted(set(atoms.symbols[atoms.numbers >= family[0]])):
            raise InputError(
                f"On NWChem, the basis {basis} needs core potentials for {', '.join(heavy)}. They "
                "come with the functions from PySCF's library, which lacks it for these elements."
            )
    return ["basis spherical noprint", f"  * library {basis}", "end"]


def _written_out(basis: str, symbols: list[str]) -> list[str]:
    lines = ["basis spherical noprint"]
    for symbol in symbols:
        for momentum, *rows in functions(basis, symbol):
            # One contraction at a time: NWChem's potentials cannot take general ones.
            for column in range(1, len(rows[0])):
                lines.append(f"{symbol} {_SHELLS[momentum]}")
                lines += [f"  {row[0]:.12e} {row[column]:.12e}" for row in rows if row[column]]
    if potentials := core_potentials(basis, symbols):
        lines += ["end", "ecp noprint"]
    for symbol, (electrons, channels) in sorted(potentials.items()):
        lines.append(f"{symbol} nelec {electrons}")
        for momentum, by_power in channels:
            terms = [(power, *term[:2]) for power, found in enumerate(by_power) for term in found]
            lines.append(f"{symbol} {'ul' if momentum < 0 else _SHELLS[momentum]}")
            lines += [f"  {n} {a:.12e} {c:.12e}" for n, a, c in terms or [(2, 1.0, 0.0)]]
    return [*lines, "end"]
