"""Supporting information: the methods, every structure with its energies, and its modes."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from ase import units

from saddlebench.chemistry.vibrations import normal_modes
from saddlebench.files.writing import write_atomically
from saddlebench.reactions.profile import STANDARD_STATES, Molecule
from saddlebench.results.profile_file import StoredProfile

_PROGRAMS = (
    (r"^nwchem:", "NWChem", "", "Aprà et al., J. Chem. Phys. 152, 184102 (2020)"),
    (r"^(?!nwchem:)\S+/", "PySCF", "pyscf", "Sun et al., J. Chem. Phys. 153, 024109 (2020)"),
    (r"^gfn2", "tblite", "tblite", "Bannwarth et al., J. Chem. Theory Comput. 15, 1652 (2019)"),
    (r"^gfn1", "tblite", "tblite", "Grimme et al., J. Chem. Theory Comput. 13, 1989 (2017)"),
    (r"^gfnff", "xtb", "xtb", "Spicher and Grimme, Angew. Chem. Int. Ed. 59, 15665 (2020)"),
    (r"^sevennet", "SevenNet", "", "Park et al., J. Chem. Theory Comput. 20, 4857 (2024)"),
    (r"d3", "simple-dftd3", "dftd3", "Grimme et al., J. Chem. Phys. 132, 154104 (2010)"),
    (r"d4", "dftd4", "dftd4", "Caldeweyher et al., J. Chem. Phys. 150, 154122 (2019)"),
)
"""What in a level's name calls for a program; its name, its package, and what to cite."""


def write_supplement(results: Sequence[StoredProfile], file: Path) -> int:
    """The Hessians and modes go into a folder of the same name. Return how many structures."""
    methods = dict.fromkeys(map(methods_of, results))
    lines, seen = ["# Supporting information", "## Methods", *methods, "## Structures"], set()
    lines.append("Energies are in hartree, coordinates in Å, and frequencies as calculated.")
    for stored in results:
        for role, molecule in _named(stored):
            if (key := molecule.point.positions.tobytes()) not in seen:
                seen.add(key)
                stem = re.sub(r"[^\w.+-]+", "_", f"{len(seen):02}-{stored.name}-{role}")
                lines += _entry(f"{len(seen)}. `{stored.name}`, {role}", stored, molecule)
                _write_vibrations(molecule, file.with_suffix("") / stem)
    write_atomically(file, "\n\n".join(lines) + "\n")
    return len(seen)


def methods_of(stored: StoredProfile) -> str:
    profile, facts, at = stored.profile, stored.facts, stored.profile.conditions
    versions, solvent = facts["versions"], facts["solvent"] and f" in {facts['solvent']}"

    def computed(level: str) -> str:
        used = [
            " ".join(filter(None, (name, versions.get(package), f"[{paper}]")))
            for pattern, name, package, paper in _PROGRAMS
            if re.search(pattern, level.lower())
        ]
        return f" with {' and '.join(used)}" if used else ""

    kinds = {one.point.hessian.kind for one in profile.molecules if one.point.hessian}
    sentences = [
        f"Geometries were optimised at {profile.level}{solvent}{computed(profile.level)}, by "
        f"saddlebench {versions['saddlebench']} through ASE {versions['ase']} [Larsen et al., "
        f"J. Phys.: Condens. Matter 29, 273002 (2017)], until the norm of the gradient was below "
        f"{facts['fmax']:g} eV/Å.",
        bool(profile.saddles and profile.wells)
        * "Each saddle was followed down its intrinsic reaction coordinate to both minima.",
        any(well.apart for well in profile.wells)
        * "Each molecule is taken by itself, in the lowest conformer that was found.",
        ("estimated" in kinds)
        * "Hessians marked as estimated come from a low-level method, corrected by gradients.",
        bool(profile.high_level)
        * f"Single-point energies are at {profile.high_level}{computed(profile.high_level)}; "
        "any correlated method has a frozen core.",
        bool(kinds)
        * f"Free energies are at {at.temperature:g} K and {STANDARD_STATES[at.standard_state]}, "
        f"with frequencies scaled by {at.frequency_scale:g}. Molecules are ideal gases of rigid "
        "rotors, with symmetry numbers and mirror images counted, and the entropy of modes below "
        "100 cm⁻¹ turned into that of a free rotor [Grimme, Chem. Eur. J. 18, 9955 (2012)].",
    ]
    return " ".join(filter(None, sentences))


def _named(stored: StoredProfile) -> Iterator[tuple[str, Molecule]]:
    profile = stored.profile
    roles = {len(profile.wells) - 1: "product", 0: "reactant" if profile.wells[1:] else "minimum"}
    for count, form in profile.forms():
        for molecule in form.molecules:
            yield f"{roles.get(count, 'intermediate')} `{molecule.name}`", molecule
    for number, saddle in enumerate(profile.saddles, 1):
        yield f"saddle {number}" if profile.saddles[1:] else "saddle", saddle


def _entry(title: str, stored: StoredProfile, molecule: Molecule) -> list[str]:
    point, thermo, profile = molecule.point, molecule.thermo, stored.profile
    energies = {f"E({profile.level})": point.energy}
    energies |= {f"E({profile.high_level})": molecule.energy} if molecule.single_point else {}
    if thermo and (free := molecule.estimate("free_energy")):
        energies |= {"ZPE": thermo.zero_point, "H": thermo.enthalpy}
        energies |= {"TS": thermo.enthalpy - free[0], "G": free[0]}
        energies["G(harmonic)"] = (molecule.estimate("harmonic") or free)[0]
    facts = [f"charge {point.system.charge}, multiplicity {point.system.multiplicity}"]
    facts += [f"{name} = {energy / units.Hartree:.6f}" for name, energy in energies.items()]
    if point.hessian and thermo:
        imaginary = ", ".join(f"{-one:.0f}i cm-1" for one in thermo.frequencies_cm if one < 0)
        facts.append(f"imaginary frequencies: {imaginary or 'none'} ({point.hessian.kind} Hessian)")
    if point.system.periodic:
        facts += [f"cell {_numbers(vector)}" for vector in molecule.atoms.cell]
    return [f"### {title}", "\n".join(["```", *facts, "", *_atoms(molecule, 1.0), "```"])]


def _write_vibrations(molecule: Molecule, stem: Path) -> None:
    """Molden's format for the modes, and a plain matrix in hartree/bohr² for the Hessian."""
    point, hessian = molecule.point, molecule.point.hessian
    if hessian is None or hessian.kind == "lowest_modes":
        return
    masses = molecule.atoms.get_masses()
    frequencies, modes = normal_modes(hessian, point.system.space, point.positions, masses)
    lines = ["[Molden Format]", "[FREQ]", *(f"{one:.4f}" for one in frequencies)]
    lines += ["[FR-COORD]", *_atoms(molecule, units.Bohr), "[FR-NORM-COORD]"]
    for number, mode in enumerate(modes, 1):
        lines += [f"vibration {number}", *map(_numbers, mode)]
    write_atomically(Path(f"{stem}.molden"), "\n".join(lines) + "\n")
    np.savetxt(f"{stem}.hessian.txt", hessian.cartesian * units.Bohr**2 / units.Hartree, "%.10f")


def _atoms(molecule: Molecule, unit: float) -> list[str]:
    return [f"{atom.symbol:2} {_numbers(atom.position / unit)}" for atom in molecule.atoms]


def _numbers(vector: Sequence[float]) -> str:
    return " ".join(f"{value:z12.6f}" for value in vector)
