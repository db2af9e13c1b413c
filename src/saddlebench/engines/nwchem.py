"""NWChem as one persistent process, which takes geometries over the i-PI socket protocol."""

import os
import shlex
import shutil
import socket
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from saddlebench.arrays import Floats
from saddlebench.engines.base import Engine, Job, Model
from saddlebench.engines.isolation import seconds_until
from saddlebench.engines.levels import (
    HARTREE_FOCK,
    check_name,
    check_structure,
    dispersion_of,
    level_named,
    reference_of,
)
from saddlebench.engines.nwchem_input import (
    HESSIAN,
    LEVEL_COMPLAINTS,
    VECTORS,
    basis_blocks,
    complaint,
    input_text,
    parse_hessian,
    xc_line,
)
from saddlebench.errors import EngineLost, InputError, OutOfTime, SurfaceError
from saddlebench.keywords import require_positive
from saddlebench.processes.owned import OwnedProcess

_SOCKET_FOLDER, _SOCKET_PREFIX = "/tmp", "ipi_"
"""NWChem puts both before the socket's name, whatever TMPDIR says."""
_POLL_SECONDS = 0.05


@dataclass(frozen=True)
class NwchemOptions:
    command: str = "nwchem"
    memory_mb: float = 2000
    """For each rank."""
    scratch: str | None = None

    def __post_init__(self) -> None:
        require_positive(self, "surface option")


class NwchemEngine(Engine):
    """Each call starts from the orbitals of the last good one; the first from NWChem's own guess.

    NWChem exits on any error, so a failed call is tried once more in a new process.
    """

    names = ("nwchem:hf/3-21g",)
    Options = NwchemOptions
    child_process = "never"  # it is one itself

    @classmethod
    def model_named(cls, name: str) -> Model | None:
        prefix, _, level = name.partition(":")
        return level_named(level) if prefix.lower() == "nwchem" else None

    @classmethod
    def check_model(cls, source: str, model: Model, options: NwchemOptions) -> None:
        check_name(model)
        if model.density_fitting:
            raise InputError("Density fitting is not set up on NWChem. Leave out `nwchem:`.")
        if model.method not in HARTREE_FOCK:
            xc_line(model)

    @classmethod
    def check(cls, job: Job) -> None:
        check_structure(job)
        if reference_of(job) == "ro" and job.model.method not in HARTREE_FOCK:
            raise InputError(
                "Restricted open-shell DFT is not set up on NWChem. Leave out `nwchem:`."
            )
        basis_blocks(job)

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        command, scratch = job.options.command, job.options.scratch
        self._command = command_words(command.replace("{threads}", str(job.threads)))
        self._scratch = scratch and os.path.expandvars(Path(scratch).expanduser())
        if self._scratch and not os.access(f"{self._scratch}/.", os.W_OK):
            raise InputError(f"NWChem's scratch folder {self._scratch} cannot be written to.")
        self._dispersion = dispersion_of(job)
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
            result = process.scratch / HESSIAN
            if process.exit_code() or not result.exists():
                return None  # finite differences may still work
            hessian = parse_hessian(result.read_text(), len(positions))
            return hessian + self._dispersion.hessian(positions) if self._dispersion else hessian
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
        self._vectors = (self._process.scratch / VECTORS).read_bytes()
        added = self._dispersion.evaluate(positions) if self._dispersion else (0.0, 0.0)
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
        cause = complaint(self._process.output())
        if cause.startswith(LEVEL_COMPLAINTS):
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
            (process.scratch / VECTORS).write_bytes(self._vectors)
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
