"""NWChem input. Its directives take effect in turn, so each task sees the state so far."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from ase import Atoms

from saddlebench.errors import InputError
from saddlebench.structures.calculator_settings import SPIN_NAMES
from saddlebench.structures.formats import fields
from saddlebench.structures.formats.constraints import Constraints
from saddlebench.structures.formats.frame import Frame, two_ends
from saddlebench.structures.formats.nwchem_geometry import geometry_name, read_geometry

_MODULES = dict.fromkeys(("dft", "sodft", "tddft"), "dft") | {"mcscf": "mcscf", "xtb": "xtb"}
_MODULES |= dict.fromkeys(("pspw", "band", "paw"), "nwpw")
"""Where a theory takes its spin from. Any other starts from `scf`."""
_INNER_BLOCKS = ("zmatrix", "zmat", "zmt", "zcoord", "system")


@dataclass(frozen=True)
class _Job:
    geometries: dict[str, list[str]] = field(default_factory=dict)
    chosen: str = "geometry"
    charge: str | None = None
    multiplicity: int | None = None
    constraints: tuple[str, ...] = ()
    active: str = "*"


def read_nwchem_input(text: str, path: Path) -> list[Frame]:
    text = re.sub(r'(?i)\btitle[ \t]+("[^"\n]*"|[^;\n]*)|#.*', "", text)
    lines = filter(None, map(str.strip, re.split("[;\n]", re.sub(r"\\[ \t]*\n", " ", text))))
    job, tasks, module = _Job(), [], ""
    spins: dict[str, int] = {}
    for line in lines:
        word, *cells = line.lower().replace('"', "").split() or [""]
        if word == "geometry":
            if "adjust" in cells:
                raise InputError("`geometry adjust` is not read. Put its zcoord in the geometry.")
            block = [line, *_block(lines)]
            job = replace(job, geometries=job.geometries | {geometry_name(line): block})
        elif word == "charge":
            job = replace(job, charge="".join(cells))
        elif word == "constraints":
            job = replace(job, constraints=(*job.constraints, *map(str.lower, _block(lines))))
        elif word in ("set", "unset") and cells[:1] == ["geometry:actlist"]:
            job = replace(job, active=" ".join(cells[1:]).replace("integer", "") or "*")
        elif word == "set" and cells[:1] == ["geometry"]:
            job = replace(job, chosen=" ".join(cells[1:]))
        elif word in ("scf", "nwpw", *_MODULES) and word not in ("pspw", "band", "paw"):
            module = word
        elif word in SPIN_NAMES and module in ("scf", "mcscf"):  # elsewhere, of excited states
            spins[module] = SPIN_NAMES.index(word) + 1
        elif word in ("nopen", "mult", "multiplicity") or (module, word) == ("xtb", "uhf"):
            count = abs(fields.integer("".join(cells[:1]), line))
            spins[module] = count + (not word.startswith("mult"))
        elif word == "set" and cells[:1] in (["dft:mult"], ["scf:nopen"]):
            spins[cells[0][:3]] = abs(fields.integer(cells[-1], line)) + (cells[0] == "scf:nopen")
        elif word == "task" and cells[:1] != ["shell"] and job.geometries:
            tasks.append(replace(job, multiplicity=_multiplicity(spins, "".join(cells[:1]))))
    tasks = tasks or [replace(job, multiplicity=next(iter(spins.values()), None))]
    if "endgeom" in job.geometries:
        names = [name for name in (job.chosen, "endgeom", "midgeom") if name in job.geometries]
        return two_ends(*(Frame(partial(_atoms, tasks[-1], name, path)) for name in names))
    distinct = [task for at, task in enumerate(tasks) if task not in tasks[:at]]
    return [Frame(partial(_atoms, task, task.chosen, path)) for task in distinct]


def _multiplicity(spins: dict[str, int], theory: str) -> int | None:
    module = "dft" if theory == "tce" and "scf" not in spins else _MODULES.get(theory, "scf")
    return spins.get(module)


def _block(lines: Iterator[str]) -> list[str]:
    block: list[str] = []
    depth = 1
    for line in lines:
        word = line.split()[0].lower()
        depth += (word in _INNER_BLOCKS) - (word in ("end", "zend"))
        if not depth:
            return block
        block.append(line)
    raise InputError("A block has no `end`, so the file may be cut short.")


def _atoms(job: _Job, name: str, path: Path) -> Atoms:
    if name not in job.geometries:
        raise InputError(f"It has no geometry named {name!r}.")
    atoms, constraints = read_geometry(job.geometries[name], path)
    if job.charge is not None:
        atoms.info["charge"] = fields.number(job.charge, "charge")
    if job.multiplicity is not None:
        atoms.info["multiplicity"] = job.multiplicity
    inactive = Constraints(len(constraints.fixed))
    inactive.fix(job.active.split(), "set geometry:actlist")
    for line in job.constraints:
        if line.split()[:2] == ["fix", "atom"]:
            constraints.fix(line.split()[2:], line)
        else:
            constraints.others.append(line)
    constraints.fixed |= ~inactive.fixed
    return constraints.impose(atoms)
