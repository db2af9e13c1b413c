"""The statistical factors of rates, and entropies, against the literature."""

import numpy as np
import pytest
from ase import units
from support import butane

from saddlebench import find_saddle, minimize


@pytest.mark.parametrize(
    ("smiles", "factor"),
    [
        # Fernández-Ramos, Ellingson, Meana-Pañeda, Marques and Truhlar, Theor. Chem. Acc. 118, 813
        # (2007), give the rule, and work through the reactions of methane and its isotopologues.
        ("[H].C>>[H][H].[CH3]", 4),
        ("[H].[2H]C>>[H][2H].[CH3]", 1),
        ("[H].[2H]C>>[H][H].[2H][CH2]", 3),
        # Where all paths are alike, the factor is their number: that of the atoms that can react.
        ("[H].[2H]CF>>[H][H].[2H][CH]F", 2),  # over two mirror images, with σ = 1 throughout
        ("[2H].[H][H]>>[2H][H].[H]", 2),
        ("[H].C=C>>[CH2]C", 4),
        ("C=O>>[C-]#[O+].[H][H]", 2),
    ],
)
def test_the_factor_is_the_number_of_like_paths(smiles, factor):
    record = find_saddle(smiles, "dlgp", "hf/sto-3g" if "C=O" in smiles else "hf/3-21g")
    assert record.solved, record.reason
    points = [molecule.thermo for molecule in record.descents[0].separated.molecules]
    own = np.prod([thermo.symmetry_number / thermo.mirror_images for thermo in points])
    assert own * record.thermo.mirror_images / record.thermo.symmetry_number == factor


def test_a_mirror_image_counts_only_if_it_is_reached_freely():
    def images(**given):
        return minimize(surface="gfn1", **given).thermo.mirror_images

    assert [images(atoms=butane(torsion)) for torsion in (65, 180)] == [2, 1]
    assert [images(smiles=smiles) for smiles in ("F[C@H](Cl)Br", "FC=[C@]=CF")] == [1, 1]


@pytest.mark.parametrize(
    ("smiles", "measured"),  # J/(mol K) at 298.15 K and 1 bar, from the NIST-JANAF tables
    [("[OH]", 183.71), ("[N]=O", 210.76), ("O=O", 205.15), ("[Cl]", 165.19), ("[CH3]", 194.17)],
)
def test_standard_entropies(smiles, measured):
    basis = "6-31+g*" if smiles == "[CH3]" else "6-31g*"  # its umbrella mode needs diffuse ones
    level = {"surface": f"b3lyp/{basis}", "surface_options": {"grid_level": 2}}
    thermo = minimize(smiles=smiles, verify=True, **level).thermo
    at_one_bar = thermo.entropy + units.kB * np.log(1.01325)
    assert at_one_bar * units.mol / units.J == pytest.approx(measured, abs=1.0)
