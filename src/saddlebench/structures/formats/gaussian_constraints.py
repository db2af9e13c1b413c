"""The lines below a Gaussian job's atoms: ModRedundant, and generalized internal coordinates."""

import re

from saddlebench.structures.formats.constraints import Constraints

_MODREDUNDANT = re.compile(
    r"(?:([xbadlo]) )?((?:[\d*]+(?:-\d+)? )+)(?:=? ?(-?\d*\.\d*) )?([a-z])[a-z]*( .*)?"
)
_ATOM = re.compile(r"atom (\d+) (freeze|frozen|active)")
_DEFINITION = re.compile(r"(?:(\w+) ?(?:\(([^()]*)\))? ?= ?)?([a-z]+) ?\(([\d ]+)\)([^()]*)")
_CONSTRAINING = re.compile(r"freez|frozen|nsteps|stepsize|\d f\b|\d s \d+ -?[\d.]+$")
_SIZES = (
    dict.fromkeys(("x", "y", "z"), 1)
    | dict.fromkeys(("r", "b", "bond", "stretch"), 2)
    | dict.fromkeys(("a", "angle", "bend"), 3)
    | dict.fromkeys(("d", "dihedral", "torsion"), 4)
)


def read_constraints(lines: list[str], count: int) -> Constraints:
    """A line that looks like a constraint but is not understood goes among the `others`."""
    found = Constraints(count)
    for line in lines:
        words = " ".join(line.replace(",", " ").split())
        if not (_modredundant(found, words) or _generalized(found, words, line)):
            found.others += [line] if _CONSTRAINING.search(words) else []
    return found


def _modredundant(found: Constraints, line: str) -> bool:
    if (match := _MODREDUNDANT.fullmatch(line)) is None:
        return False
    kind, cells, value, action = match[1], match[2].split(), match[3], match[4]
    cartesian = kind == "x" or (kind is None and len(cells) == 1)
    if action in "fa" and cartesian:
        found.fix(cells, line, fixed=action == "f")
    elif action == "f" and not match[5] and _SIZES.get(kind or "") in (len(cells), None):
        found.others.append(line) if kind in ("l", "o") else found.hold(cells, line, value)
    elif action in "fs" or value:  # a value alone moves the atoms
        found.others.append(line)
    elif action in "akr" and not cartesian:
        found.release(cells, line)
    return True


def _generalized(found: Constraints, words: str, line: str) -> bool:
    if match := _ATOM.fullmatch(words):
        found.fix([match[1]], line, fixed=match[2] != "active")
        return True
    if (match := _DEFINITION.fullmatch(words)) is None:
        return False
    kind, cells, options = match[3], match[4].split(), f"{match[2] or ''} {match[5]}".split()
    if _SIZES.get(kind) != len(cells) or options not in (["freeze"], ["frozen"], ["active"]):
        found.others += [line] if "value" in words else []
        return False
    if len(cells) == 1:
        found.fix(cells, line, kind, options != ["active"])
    else:
        (found.release if options == ["active"] else found.hold)(cells, line)
    return True
