"""What a surface's name means."""

import re
from dataclasses import dataclass
from typing import Literal

from saddlebench.errors import InputError, unknown_name

_PLAIN = ("gfn2", "gfn1", "gfnff", "emt")
_ALIASES = {"gfn2-xtb": "gfn2", "gfn1-xtb": "gfn1", "gfn-ff": "gfnff"}
_EXAMPLES = ("hf/3-21g", "df-hf/3-21g", "b3lyp/6-31g*", "nwchem:hf/3-21g", "module:factory")
# METHOD/BASIS goes into NWChem's input file, so it holds nothing that could begin a new directive.
_LEVEL = re.compile(r"[\w+*.,()-]+/[\w+*.,()-]+", re.ASCII)

HARTREE_FOCK = ("hf", "rhf", "uhf")


@dataclass(frozen=True)
class SurfaceName:
    """A parsed name. Two names of one surface compare equal."""

    engine: Literal["pyscf", "nwchem", "tblite", "gfnff", "emt", "factory"]
    method: str = ""
    """For a factory, the whole `module:factory`."""
    basis: str = ""
    density_fitting: bool = False


def parse_surface(spec: str) -> SurfaceName:
    if not isinstance(spec, str):
        raise InputError(f"A surface is a name or an ASE calculator, not {spec!r}.")
    name = spec.strip().lower()
    name = _ALIASES.get(name, name)
    if name in ("gfn1", "gfn2"):
        return SurfaceName("tblite", name)
    if name == "gfnff":
        return SurfaceName("gfnff")
    if name == "emt":
        return SurfaceName("emt")
    prefix, _, rest = name.rpartition(":")
    method, _, basis = rest.partition("/")
    is_level = _LEVEL.fullmatch(rest)
    if is_level and prefix == "nwchem":
        return SurfaceName("nwchem", method, basis)
    if is_level and not prefix:
        return SurfaceName("pyscf", method.removeprefix("df-"), basis, method.startswith("df-"))
    if prefix not in ("", "nwchem") and rest.isidentifier():
        return SurfaceName("factory", spec.strip())
    raise unknown_name("surface", spec, _PLAIN + _EXAMPLES)


def is_unrestricted(method: str, multiplicity: int) -> bool:
    """Singlets are restricted unless the method is `uhf`; all other states are unrestricted."""
    if method == "rhf" and multiplicity > 1:
        raise InputError(f"rhf needs a singlet, not multiplicity {multiplicity}. Use hf.")
    return multiplicity > 1 or method == "uhf"
