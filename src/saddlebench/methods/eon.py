"""The dimer of eOn (Chill and others), the program behind the paper's Dimer runs.

eOn runs a command for each call, with the geometry in one file and the answer in another. That
command only wakes this process and waits, so the harness makes every call.
"""

import os
import select
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from ase import Atoms
from ase.constraints import FixAtoms

from saddlebench.arrays import Floats
from saddlebench.contract import Point, Start, Step, Surface
from saddlebench.errors import Declined, MethodError
from saddlebench.methods.dimer import DimerParameters
from saddlebench.methods.displacement import first_dimer
from saddlebench.methods.peers import OwnLoop, Report, evaluate
from saddlebench.processes.owned import OwnedProcess

_PROGRAM = "eonclient"
_BOX = 1000.0  # Å. eOn wraps atoms into its cell, so it gets one whose walls they never reach.
_PATIENCE_S = 0.1
_OUT_OF_STEPS = 5
_REASONS = {3: "the energy rose above its limit", 19: "its optimiser failed"}
_CONFIG = """\
[Main]
job = saddle_search
finite_difference = {0.separation}
[Potential]
potential = ext
ext_pot_path = echo > asked && read line < answered
[Saddle Search]
client_displace_type = load
min_mode_method = dimer
max_iterations = {0.max_steps}
max_energy = {0.max_energy_rise}
converged_force = 0
[Dimer]
improved = true
opt_method = cg
converged_angle = {degrees}
rotations_max = {0.max_rotations}
[Optimizer]
opt_method = lbfgs
max_move = {0.max_move}
converged_force = 0
[LBFGS]
lbfgs_memory = {0.memory}
"""


@dataclass(frozen=True)
class EonParameters(DimerParameters):
    max_energy_rise: float = 10.0
    """eOn gives up this far above the start, eV."""


class Eon(OwnLoop):
    """eOn's dimer, with the paper's settings and the first dimer of our own."""

    name = "eon"
    Parameters = EonParameters

    @classmethod
    def missing(cls) -> str:
        if shutil.which(_PROGRAM):
            return ""
        return (
            f"eOn's program {_PROGRAM} is not on the PATH. Install it with "
            "`conda env create --prefix ~/eon --file envs/eon.yaml`, "
            "and then `export PATH=$PATH:~/eon/bin`."
        )

    def run(self, start: Start, surface: Surface, report: Report) -> None:
        if np.any(start.space.fixed_axes):
            raise Declined("eOn fixes only whole atoms")
        positions, mode = first_dimer(self.parameters.displacement, start, surface)
        dimers = _Dimers(self.parameters.separation, report)
        # eOn lists the atoms element by element.
        order = np.argsort(start.space.numbers, kind="stable")
        placed = (positions - positions.mean(axis=0) + _BOX / 2)[order]
        atoms = Atoms(start.space.numbers[order], placed, cell=[_BOX] * 3)
        atoms.set_constraint(FixAtoms(mask=start.space.fixed[order]))
        with closing(OwnedProcess()) as process:
            folder = process.scratch
            for name in ("pos.con", "displacement.con"):
                atoms.write(folder / name, format="eon")
            np.savetxt(folder / "direction.dat", mode[order])
            degrees = np.degrees(self.parameters.rotation_tolerance)
            (folder / "config.ini").write_text(_CONFIG.format(self.parameters, degrees=degrees))
            for asked in _requests(process, surface):
                moves = (asked - placed)[np.argsort(order)]
                point = evaluate(surface, start, positions + moves)
                dimers.note(point)
                with (folder / "from_extpot_to_eon").open("w") as answer:
                    print(repr(point.energy), file=answer)
                    np.savetxt(answer, -point.gradient[order])
            _explain_end(process)


def _requests(process: OwnedProcess, surface: Surface) -> Iterator[Floats]:
    """Start eOn, and yield each geometry that it asks for. It waits until the next is wanted."""
    with ExitStack() as stack:
        asked, answered = (_open_pipe(process.scratch / n, stack) for n in ("asked", "answered"))
        process.start([_PROGRAM], 1, {}, cwd=process.scratch)
        while process.exit_code() is None:
            surface.check_time()
            if select.select([asked], [], [], _PATIENCE_S)[0]:
                os.read(asked, 1)
                # Three lines of the cell, then each atom's number and position.
                yield np.loadtxt(process.scratch / "from_eon_to_extpot", skiprows=3)[:, 1:]
                os.write(answered, b"\n")


def _open_pipe(path: Path, stack: ExitStack) -> int:
    os.mkfifo(path)
    descriptor = os.open(path, os.O_RDWR)  # so that neither end waits for the other to open it
    stack.callback(os.close, descriptor)
    return descriptor


def _explain_end(process: OwnedProcess) -> None:
    """Raise, unless eOn only ran out of steps."""
    results = process.scratch / "results.dat"
    if process.exit_code() or not results.exists():
        last_line = process.output().strip().rpartition("\n")[2]
        raise MethodError(f"eOn {process.ending()}. {last_line}".strip())
    if (reason := int(results.read_text().split()[0])) != _OUT_OF_STEPS:
        raise MethodError(f"eOn gave up: {_REASONS.get(reason, f'termination reason {reason}')}")


class _Dimers:
    """Recovers the dimer from eOn's calls: an image lies exactly one separation from its midpoint.

    As in our own Dimer, a new midpoint is reported with the mode that was found at the last one.
    """

    def __init__(self, separation: float, report: Report) -> None:
        self._separation, self._report = separation, report
        self._midpoint: Point | None = None
        self._images: list[tuple[float, Floats]] = []
        self._lowest: tuple[float, Floats] | None = None

    def note(self, point: Point) -> None:
        midpoint = self._midpoint = self._midpoint or point
        offset = point.positions - midpoint.positions
        length = float(np.linalg.norm(offset))
        if abs(length - self._separation) < 1e-9:
            curvature = np.vdot(point.gradient - midpoint.gradient, offset) / length**2
            self._images.append((float(curvature), offset / length))
        elif length > 0:
            if self._images:
                first = self._lowest is None
                self._lowest = min(self._images, key=lambda image: image[0])
                if first:
                    self._report(Step(midpoint.positions, *self._lowest[::-1]))
            self._midpoint, self._images = point, []
            if self._lowest:
                self._report(Step(point.positions, *self._lowest[::-1]))
