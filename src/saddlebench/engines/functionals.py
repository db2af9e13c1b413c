"""The functionals known by name, as chemists spell them, and Grimme's dispersion corrections."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from ase import units
from ase.data import chemical_symbols

from saddlebench.arrays import Floats
from saddlebench.engines.base import Model
from saddlebench.errors import InputError, SurfaceError


class Functional(NamedTuple):
    libxc: str
    nwchem: str = ""
    """Its `xc` line, where that is tested to give PySCF's energy."""
    dispersion: str = ""
    """The correction that is part of the functional."""
    parameters: str = ""
    """Its name in the tables of dispersion parameters, if that is another."""


FUNCTIONALS = {
    "hf": Functional("hf"),
    "svwn5": Functional("slater,vwn5", "slater vwn_5"),
    # Gaussian's, with the RPA form. Other programs differ, so the bare name is refused.
    "svwn-rpa": Functional("slater,vwn_rpa", "slater vwn_1_rpa"),
    "blyp": Functional("blyp", "becke88 lyp"),
    "bp86": Functional("bp86", "becke88 perdew86", parameters="bp"),
    "pbe": Functional("pbe", "xpbe96 cpbe96"),
    "revpbe": Functional("revpbe", "revpbe cpbe96"),
    "rpbe": Functional("rpbe", "rpbe cpbe96"),
    "pw91": Functional("pw91"),
    "olyp": Functional("olyp"),
    "tpss": Functional("tpss", "xtpss03 ctpss03"),
    "scan": Functional("scan", "scan"),
    "rscan": Functional("rscan", "rscan"),
    "r2scan": Functional("r2scan"),
    "m06-l": Functional("m06_l", "m06-l"),
    # By its full name, because a setting of PySCF can turn "b3lyp" into the VWN5 variant.
    "b3lyp": Functional("hyb_gga_xc_b3lyp", "b3lyp"),
    "b3lyp5": Functional(
        "b3lyp5",
        "hfexch 0.2 slater 0.8 becke88 nonlocal 0.72 vwn_5 0.19 lyp 0.81",
        parameters="b3lyp",
    ),
    "b3pw91": Functional("b3pw91", "b3pw91"),
    "bhandhlyp": Functional("bhandhlyp", "bhlyp", parameters="bhlyp"),
    "pbe0": Functional("pbe0", "pbe0"),
    "mpw1pw91": Functional("mpw1pw", parameters="mpw1pw"),
    "mpw1k": Functional("mpw1k", "mpw1k"),
    "tpssh": Functional("tpssh", "xctpssh"),
    "pw6b95": Functional("pw6b95", "pw6b95"),
    "bmk": Functional("hyb_mgga_x_bmk,gga_c_bmk"),
    "m05": Functional("m05", "m05"),
    "m05-2x": Functional("m05_2x", "m05-2x"),
    "m06": Functional("m06", "m06"),
    "m06-2x": Functional("m06_2x", "m06-2x"),
    "m06-hf": Functional("m06_hf", "m06-hf"),
    "m08-hx": Functional("hyb_mgga_x_m08_hx,mgga_c_m08_hx", "m08-hx"),
    "m11": Functional("hyb_mgga_x_m11,mgga_c_m11", "m11"),
    "mn15": Functional("mn15"),
    "cam-b3lyp": Functional("cam_b3lyp"),
    "hse06": Functional("hse06"),
    "wb97x": Functional("wb97x"),
    "wb97x-v": Functional("wb97x_v"),
    "wb97m-v": Functional("wb97m_v"),
    "b97m-v": Functional("b97m_v"),
    "b97-d": Functional("b97_d", dispersion="d2"),
    "b97-d3bj": Functional("b97_d", dispersion="d3bj", parameters="b97d"),
    "b97-d3zero": Functional("b97_d", dispersion="d3zero", parameters="b97d"),
    "cf22d": Functional("hyb_mgga_x_cf22d,mgga_c_cf22d", dispersion="d3zero"),
    "wb97x-d": Functional("hyb_gga_xc_wb97x_d", dispersion="d2"),
    "wb97x-d3": Functional("hyb_gga_xc_wb97x_d3", dispersion="d3zero", parameters="wb97x"),
    # In these, the correction takes the place of VV10.
    "wb97x-d3bj": Functional("wb97x_v", dispersion="d3bj", parameters="wb97x"),
    "wb97m-d3bj": Functional("wb97m_v", dispersion="d3bj", parameters="wb97m"),
    "wb97m-d4": Functional("wb97m_v", dispersion="d4", parameters="wb97m"),
    "b97m-d3bj": Functional("b97m_v", dispersion="d3bj", parameters="b97m"),
    "b97m-d4": Functional("b97m_v", dispersion="d4", parameters="b97m"),
}
SPELLINGS = {
    "pbepbe": "pbe",
    "pbe1pbe": "pbe0",
    "pw91pw91": "pw91",
    "tpsstpss": "tpss",
    "b3lypg": "b3lyp",
    "bhlyp": "bhandhlyp",
    "bhhlyp": "bhandhlyp",
    "hseh1pbe": "hse06",
    "b97d3": "b97-d3bj",  # in Gaussian and in ORCA
    "wb97xd30": "wb97x-d3",
    "wb97xd3zero": "wb97x-d3",
}
_DISPERSION = re.compile(r"(.+?)-?g?(d2|d3(?:bjm?|zerom?|op|0)?|d4)(atm|2b)?")
_INCOMPLETE = {
    r"(r|u|ro)?(ri|dlpno|scs|sos|oo)*(mp[2-5]|cc(s?d|2|3)|q?cis?d|cas(scf|pt2)|nevpt2).*": (
        "is a correlated wave-function method, and only Hartree-Fock and DFT are computed with "
        "forces. MP2, SCS-MP2, CCSD and CCSD(T) can be single points"
    ),
    r".*(2g?[pkt]?plyp|b2[kt]lyp|dsd|dodp|pwpb95|xygj?[3o7]|0dh|qidh).*"
    r"|(r|u|ro)?(wb97[xm]2|pbe02)(?!\d).*": (
        "is a double hybrid, whose second-order part is not computed with forces. B2PLYP, "
        "B2GP-PLYP and PBE0-DH can be single points"
    ),
    r".*3c": "is a composite method, whose own basis and corrections are not computed",
    r".*(?<!sca)nl": "adds a refitted VV10 term, which is not computed. wb97x-v has its own",
    r"(r|u|ro)?apfd": "has a dispersion term of its own, which is not computed",
    r"(r|u|ro)?(ls?da|svwn)": (
        "differs from program to program. Write svwn-rpa for Gaussian's SVWN, svwn5 for the LDA of "
        "most others, or slater for exchange alone"
    ),
}

_D3_DAMPING = {
    "d3zero": "ZeroDampingParam",
    "d3bj": "RationalDampingParam",
    "d3zerom": "ModifiedZeroDampingParam",
    "d3bjm": "ModifiedRationalDampingParam",
    "d3op": "OptimizedPowerDampingParam",
}
_D2_SCALE = {"pbe": 0.75, "blyp": 1.2, "bp": 1.05, "tpss": 1.0, "b3lyp": 1.05}
_D2_SCALE |= {"b97d": 1.25, "wb97xd": 1.0}
_LAST_ELEMENT = {"d2": 54, "d3": 94, "d4": 86}
_STEP = 1e-4  # Å


def squashed(name: str) -> str:
    return re.sub(r"[-_() ]", "", name.lower())


_KNOWN = {squashed(name): name for name in FUNCTIONALS} | SPELLINGS


def split_method(name: str) -> tuple[str, str, str]:
    """Return the reference (`r`, `u`, `ro` or none), the functional and the dispersion.

    A functional that is not in the table comes back as it was written, for an engine to judge.
    """
    bare = re.sub(r"\((d[234]\w*)\)$", r"-\1", name)
    bare = re.sub(r"\((bj|zero|0)\)$", r"\1", bare).replace("-gd", "-d")
    readings = [(bare, "")]
    if suffix := _DISPERSION.fullmatch(bare):
        version = {"d3": "d3zero", "d30": "d3zero"}.get(suffix[2], suffix[2])
        usual = "atm" if version == "d4" else "2b"
        readings.append((suffix[1], version + (suffix[3] or "").replace(usual, "")))
    for functional, dispersion in readings:
        # libxc's rCAM-B3LYP is no restricted CAM-B3LYP.
        for reference in ("",) if functional.startswith("rcam") else ("", "u", "ro", "r"):
            known = _KNOWN.get(squashed(functional.removeprefix(reference)))
            if known and not (dispersion and FUNCTIONALS[known].dispersion):
                return reference, known, dispersion or FUNCTIONALS[known].dispersion
    return ("", *readings[-1]) if re.search(r"-d[234]", bare) else ("", name, "")


def refuse_incomplete(method: str, dispersion: str) -> None:
    """Raise InputError for a kind of method of which an engine would compute only a part."""
    if method == "rcam-b3lyp":
        raise InputError(
            "rcam-b3lyp has two meanings. Write cam-b3lyp, which is restricted for a singlet, "
            "or rcam_b3lyp for the refitted functional of that name."
        )
    if dispersion and method in ("wb97x", "b97"):
        raise InputError(
            f"{method} is refitted for each correction, and programs differ on which fit goes with "
            f"{dispersion}. Use {method}-d, {method}-d3 or {method}-d3bj."
        )
    own = FUNCTIONALS[method].dispersion if method in FUNCTIONALS else ""
    if own not in ("", dispersion) and method != "b97-d":
        raise InputError(f"{method} has its own dispersion, so {dispersion} would count it twice.")
    for pattern, why in _INCOMPLETE.items():
        if re.fullmatch(pattern, squashed(method)):
            raise InputError(f"The method {method} {why}.")


class Dispersion:
    """The correction that a model names, in eV and Å, which is zero if it names none.

    It depends on the atoms alone, so both engines add it. Raises InputError if it lacks parameters.
    """

    def __init__(self, model: Model, numbers: Iterable[int], charge: int = 0) -> None:
        self._numbers, self._charge = np.array(numbers), charge
        self._family = model.dispersion[:2]
        known = FUNCTIONALS.get(model.method)
        self._functional = (known and known.parameters) or squashed(model.method)
        if not self._family:
            return
        lacks = f"The dispersion correction {model.dispersion} has no parameters for"
        if (heaviest := self._numbers.max()) > _LAST_ELEMENT[self._family]:
            raise InputError(f"{lacks} {chemical_symbols[heaviest]}.")
        try:
            self._parameters = self._load(model.dispersion)
        except (KeyError, RuntimeError):
            raise InputError(f"{lacks} {model.method}.") from None
        except ImportError as error:
            raise InputError(f"Dispersion needs `pip install dftd3 dftd4` ({error}).") from None

    def evaluate(self, positions: Floats) -> tuple[float, Floats]:
        if not self._family:
            return 0.0, np.zeros_like(positions)
        if self._family == "d2":
            return self._d2(positions)
        try:
            result = self._model(positions / units.Bohr).get_dispersion(self._parameters, grad=True)
        except RuntimeError as error:
            raise SurfaceError(f"The dispersion correction failed: {error}") from None
        energy, gradient = float(result["energy"]), result["gradient"]
        return energy * units.Hartree, gradient * (units.Hartree / units.Bohr)

    def hessian(self, positions: Floats) -> Floats:
        moves = _STEP * np.eye(positions.size).reshape(-1, *positions.shape)
        changes = [self.evaluate(positions + m)[1] - self.evaluate(positions - m)[1] for m in moves]
        return np.reshape(changes, (positions.size, -1)) / (2 * _STEP)

    def _load(self, version: str) -> Any:
        if self._family == "d4":
            from dftd4.interface import DampingParam

            return DampingParam(method=self._functional, atm=version == "d4")
        if version == "d2":
            return _D2_SCALE[self._functional]
        from dftd3 import interface

        damping = getattr(interface, _D3_DAMPING[version.removesuffix("atm")])
        return damping(method=self._functional, atm=version.endswith("atm"))

    def _model(self, bohr: Floats) -> Any:
        if self._family == "d4":
            from dftd4.interface import DispersionModel as D4

            return D4(self._numbers, bohr, charge=float(self._charge))
        from dftd3.interface import DispersionModel as D3

        return D3(self._numbers, bohr)

    def _d2(self, positions: Floats) -> tuple[float, Floats]:
        """Grimme, J. Comput. Chem. 27, 1787 (2006), which neither library has."""
        c6, radii = np.transpose([_d2_atom(number) for number in self._numbers])
        first, second = np.triu_indices(len(positions), 1)
        separations = positions[first] - positions[second]
        distances = np.linalg.norm(separations, axis=1)
        ratio = distances / (radii[first] + radii[second])
        # The damping is 1 / (1 + x), and `decay` is −d ln x / d ln r.
        if self._functional == "wb97xd":  # Chai and Head-Gordon, PCCP 10, 6615 (2008)
            x, decay = 6 * ratio**-12, 12
        else:
            x, decay = np.exp(-20 * (ratio - 1)), 20 * ratio
        energies = -self._parameters * np.sqrt(c6[first] * c6[second]) / distances**6 / (1 + x)
        pulls = (energies * (decay * x / (1 + x) - 6) / distances**2)[:, None] * separations
        gradient = np.zeros_like(positions)
        np.add.at(gradient, first, pulls)
        np.subtract.at(gradient, second, pulls)
        return float(energies.sum()), gradient


def _d2_atom(number: int) -> tuple[float, float]:
    """Return C6 in eV Å⁶, and the radius in Å."""
    from ase.calculators.vdwcorrection import vdWDB_Grimme06jcc as table

    c6, radius = table["Y-Cd" if 39 <= number <= 48 else chemical_symbols[number]]
    return c6 * units.J / units.mol * units.nm**6, radius
