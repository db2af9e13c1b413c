"""Q-Chem input, which ASE does not read."""

import re
from functools import partial
from pathlib import Path

from ase import Atoms
from ase.units import Bohr

from saddlebench.errors import InputError
from saddlebench.structures.formats import fields
from saddlebench.structures.formats.frame import Frame, later_job, read_rows, two_ends

_STATE = re.compile(r"([+-]?\d+)[\s,]+(\d+)")
_SIZES = {"stre": 2, "bend": 3, "tors": 4}


def read_qchem(text: str, path: Path) -> list[Frame]:
    frames: list[Frame] = []
    for job in re.split(r"(?m)^[ \t]*@@+.*", re.sub("!.*", "", text.lower())):
        sections = {
            name: fields.nonblank_lines(body)
            for name, body in re.findall(r"(?ms)^[ \t]*\$(?!end)(\w+)(.*?)\$end", job)
        }
        if len(re.findall(r"(?m)^[ \t]*\$(?!end)\w", job)) != len(sections):
            raise InputError("A section is there twice, or has no $end.")
        state, *rows = sections.get("molecule") or ["read"]
        if any(line.startswith("read") for line in (state, *rows[:1])):
            if not frames:
                raise InputError("Its $molecule is read from elsewhere. Put the atoms in it.")
            stated = re.findall(r"[+-]?\d+", state) if _STATE.fullmatch(state) else []
            frames += later_job(frames[0], stated, bool({"opt", "isotopes"} & sections.keys()))
            continue
        ends = re.split(r"(?m)^\*{4,}$", "\n".join(rows))
        found = [Frame(partial(_atoms, state, end.strip().split("\n"), sections)) for end in ends]
        frames += two_ends(*found) if len(found) == 2 else found
    return frames


def _atoms(state: str, rows: list[str], sections: dict[str, list[str]]) -> Atoms:
    if not (stated := _STATE.fullmatch(state)):
        raise InputError(f"Expected the charge and multiplicity, not {fields.quoted(state)}.")
    rows = [row for row in rows if not (row.startswith("--") or _STATE.fullmatch(row))]  # fragments
    in_bohr = any(re.match(r"input_bohr[\s=]+[t1]", line) for line in sections.get("rem", []))
    atoms, constraints = read_rows(rows, Bohr if in_bohr else 1.0)
    atoms.info = {"charge": int(stated[1]), "multiplicity": int(stated[2])}
    if lines := sections.get("isotopes"):
        if lines[0].split()[0] != "1":
            raise InputError("$isotopes has several sets of masses. Keep one.")
        masses = atoms.get_masses()
        for line in lines[2:]:
            (index,) = constraints.named(line.split()[:1], line)
            masses[index] = fields.number(line.split()[1], line)
        atoms.set_masses(masses)
    block = ""
    for line in sections.get("opt", []):
        word, *cells = line.split()
        if word.startswith("end") or word in ("fixed", "constraint", "connect"):
            block = word
        elif block == "fixed":
            constraints.fix([word], line, "".join(cells))
        elif block == "constraint" and len(cells) - 1 == _SIZES.get(word):
            constraints.hold(cells[:-1], line, cells[-1])
        elif block != "connect":
            constraints.others.append(line)
    return constraints.impose(atoms)
