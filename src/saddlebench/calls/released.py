"""The names whose surface has been corrected since the first release.

A journal is matched by the name, so for these its hash must change, and for no others.
"""

from typing import Any

from saddlebench.engines.calculator import CalculatorEngine
from saddlebench.engines.calculator_state import TOLD_BY_SETTINGS, atoms_for, settings_for
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.engines.levels import HARTREE_FOCK, valence_family
from saddlebench.structures.structure import Structure
from saddlebench.user_code import own_file

_FIRST_NWCHEM_SPELLINGS = ("pbe", "blyp", "tpss", "bhlyp")
"""Besides its own keyword for a functional, these names reached NWChem as the right one."""


def corrections(spec: SurfaceSpec, structure: Structure) -> list[str]:
    """Return the parts of this surface that the first release computed otherwise."""
    model = spec.model
    if issubclass(spec.engine, CalculatorEngine):
        return ["charge and spin"] if _was_left_untold(spec.source, structure) else []
    if not (model.basis and isinstance(spec.source, str)):
        return []
    on_nwchem, _, level = spec.source.strip().lower().rpartition(":")
    method, basis = level.removeprefix("df-").partition("/")[::2]
    found = []
    if model.method in HARTREE_FOCK:
        same = not on_nwchem or method in ("hf", "rhf", "uhf")
    elif on_nwchem:
        from saddlebench.engines.nwchem import xc_line

        same = method in (xc_line(model), *_FIRST_NWCHEM_SPELLINGS)
    else:
        same = _as_pyscf_reads_it(method, spec)
    if not same:
        found.append("method")
    if model.density_fitting:
        from saddlebench.engines.pyscf.library import needs_own_fitting

        found += ["fitting"] * bool(needs_own_fitting(model.basis, structure.atoms.symbols))
    if valence_family(model.basis):
        from saddlebench.engines.pyscf.library import core_potentials, filed_potential

        cored = core_potentials(model.basis, structure.atoms.symbols)
        if any(on_nwchem or not filed_potential(basis, symbol) for symbol in cored):
            found.append("core potentials")
    return found


def _was_left_untold(source: Any, structure: Structure) -> bool:
    if not isinstance(source, str):
        atoms = atoms_for(source, structure)
        by_moments = structure.multiplicity == 2 and atoms.has(
            "initial_magmoms"
        ) != structure.atoms.has("initial_magmoms")
        return bool(settings_for(source, structure) or by_moments or atoms.info["spin"] == 0)
    file = own_file(source.rpartition(":")[0]) if ":" in source else None
    text = source + (file.read_text(errors="replace") if file else "")
    return bool((structure.charge or structure.multiplicity > 1) and TOLD_BY_SETTINGS.search(text))


def _as_pyscf_reads_it(method: str, spec: SurfaceSpec) -> bool:
    from pyscf.dft.libxc import parse_xc
    from pyscf.scf.dispersion import parse_dft

    from saddlebench.engines.pyscf.library import libxc_name

    try:
        functional, _, dispersion = parse_dft(method)
        same = parse_xc(functional) == parse_xc(libxc_name(spec.model.method))
    except (KeyError, ValueError, IndexError, NotImplementedError, AssertionError):
        return False
    return same and bool(dispersion) == bool(spec.model.dispersion)
