"""The Claisen rearrangement's enthalpy and isotope effects, against published values.

Isotope effects at 393 K, relative to C5: Meyer, DelMonte and Singleton, doi:10.1021/ja992372h.
The activation energy in the gas is 30.6 kcal/mol near 460 K: Schuler and Murphy,
doi:10.1021/ja01163a096.
Run: python studies/claisen.py
"""

from dataclasses import replace
from pathlib import Path

import pandas as pd
from ase import units

from saddlebench.benchmark.bundle import REFERENCE
from saddlebench.cli.main import main
from saddlebench.reactions.profile import UNITS
from saddlebench.results.profile_file import read_profile

OUT, SINGLE_POINT = Path("results/claisen"), "b2gp-plyp-d3bj/def2-tzvp"
PUBLISHED = {
    "C1": ("C0=13", 1.012, "1.014, 1.013"),
    "C2": ("C1=13", 0.999, "1.000, 1.001"),
    "¹⁷O3": ("O2=17", 1.017, "1.017, 1.021"),
    "C4": ("C3=13", 1.029, "1.035, 1.033"),
    "C6": ("C5=13", 1.014, "1.015, 1.015"),
}
"""By the paper's name: our label, its calculated value, and its two measured ones."""
ACTIVATION_ENERGY, KELVIN = 30.6, 460.0


def write(name: str, rows: list[dict[str, str]]) -> None:
    pd.DataFrame(rows).to_csv(REFERENCE / "studies" / f"claisen_{name}.csv", index=False)


if __name__ == "__main__":
    search = "search --smiles C=COCC=C>>O=CCCC=C --surface df-b3lyp/6-31g*"
    assert main([*search.split(), "--single-point", SINGLE_POINT, "--out", str(OUT)]) == 0
    rates = (
        "--temperature 393 --frequency-scale 0.961 --isotope all --isotope O2=17 --relative-to C4"
    )
    assert main(["rates", str(OUT), *rates.split()]) == 0
    ours = pd.read_csv(OUT / "isotope_effects.csv", index_col="label").bell
    rows = [
        {"Atom": atom, "Our label": label, "Ours": f"{ours[label]:.3f}"}
        | {"Their calculation": f"{calculated:.3f}", "Measured": found}
        for atom, (label, calculated, found) in PUBLISHED.items()
    ]
    write("isotopes", rows)
    high = read_profile(OUT).profile
    high = high.at(replace(high.conditions, temperature=KELVIN))
    low = replace(high.with_each(lambda one: replace(one, single_point=None)), high_level="")
    heights = {one.quoted_level: one.barrier.estimate("enthalpy")[0] for one in (low, high)}
    heights["Measured"] = ACTIVATION_ENERGY / UNITS["kcal/mol"] - units.kB * KELVIN
    heading = f"ΔH‡ at {KELVIN:g} K (kcal/mol)"
    write(
        "enthalpy",
        [{"Level": k, heading: f"{v * UNITS['kcal/mol']:.1f}"} for k, v in heights.items()],
    )
