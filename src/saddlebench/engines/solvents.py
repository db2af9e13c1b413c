"""Solvents by name, for the engines that have an implicit model."""

import re

ALPB_NAMES = {
    **{
        name: name
        for name in (
            *("water", "methanol", "ethanol", "acetone", "acetonitrile", "aniline", "benzene"),
            *("benzaldehyde", "nitromethane", "phenol", "toluene"),
        )
    },
    "1-octanol": "octanol",
    "1,4-dioxane": "dioxane",
    "carbon disulfide": "cs2",
    "chloroform": "chcl3",
    "dichloromethane": "ch2cl2",
    "diethylether": "ether",
    "dimethylsulfoxide": "dmso",
    "ethylethanoate": "ethylacetate",
    "furan": "furane",
    "n,n-dimethylformamide": "dmf",
    "n-hexadecane": "hexadecane",
    "n-hexane": "hexane",
    "tetrahydrofuran": "thf",
}
"""The solvents of xTB's ALPB model: our name, which is PySCF's where it has one, and tblite's."""
_SHORT_NAMES = {
    "h2o": "water",
    "meoh": "methanol",
    "etoh": "ethanol",
    "mecn": "acetonitrile",
    "ch3cn": "acetonitrile",
    "dcm": "dichloromethane",
    "et2o": "diethylether",
    "etoac": "ethylethanoate",
    "dimethylformamide": "n,n-dimethylformamide",
    "ccl4": "carbon tetrachloride",
    "isopropanol": "2-propanol",
    "heptane": "n-heptane",
    "pentane": "n-pentane",
    **{theirs: ours for ours, theirs in ALPB_NAMES.items()},
}


def solvent_named(name: str, known: list[str]) -> str | None:
    """Return the one of `known` that a name means, whatever its case, spaces and hyphens."""
    wanted = _letters(_SHORT_NAMES.get(_letters(name), name))
    return next((solvent for solvent in known if _letters(solvent) == wanted), None)


def _letters(name: str) -> str:
    return re.sub(r"[-_, ]", "", name.lower())
