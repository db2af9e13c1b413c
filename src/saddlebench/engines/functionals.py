"""The methods known by name, as chemists spell them and as each engine wants them."""

import re
from typing import NamedTuple

from saddlebench.errors import InputError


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
        "is a correlated wave-function method, and only Hartree-Fock and DFT are computed"
    ),
    r".*(2g?[pkt]?plyp|b2[kt]lyp|dsd|dodp|pwpb95|xygj?[3o7]|0dh|qidh).*"
    r"|(r|u|ro)?(wb97[xm]2|pbe02)(?!\d).*": (
        "is a double hybrid, whose second-order part is not computed"
    ),
    r".*3c": "is a composite method, whose own basis and corrections are not computed",
    r".*(?<!sca)nl": "adds a refitted VV10 term, which is not computed. wb97x-v has its own",
    r"(r|u|ro)?apfd": "has a dispersion term of its own, which is not computed",
    r"(r|u|ro)?(ls?da|svwn)": (
        "differs from program to program. Write svwn-rpa for Gaussian's SVWN, svwn5 for the LDA of "
        "most others, or slater for exchange alone"
    ),
}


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
