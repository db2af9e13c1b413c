"""A stated charge and spin reach each of ASE's calculators, or the search is refused."""

import re
import shutil
from contextlib import suppress
from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest
from ase.build import fcc100, molecule
from ase.calculators.calculator import Calculator
from ase.calculators.emt import EMT
from ase.calculators.espresso import Espresso, EspressoProfile
from ase.calculators.gaussian import Gaussian
from ase.calculators.nwchem import NWChem
from ase.calculators.orca import ORCA, OrcaProfile
from ase.calculators.vasp import Vasp
from support import open_engine

from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.errors import InputError, SurfaceError
from saddlebench.structures.structure import Structure

PROGRAMS = {
    "Gaussian.com": lambda **more: Gaussian(command="false", **more),
    "nwchem.nwi": lambda **more: NWChem(command="false", xc="b3lyp", **more),
    "orca.inp": lambda **more: ORCA(profile=OrcaProfile("false"), **more),
    "INCAR": lambda **more: Vasp(command="false", xc="pbe", **more),
    "espresso.pwi": lambda **more: Espresso(
        profile=EspressoProfile("false", "."),
        pseudopotentials=dict.fromkeys(["O", "H", "Cu"], "x"),
        **more,
    ),
}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("VASP_PP_PATH", str(tmp_path))
    for symbol, valence in (("O", 6), ("H", 1), ("Cu", 11)):
        (folder := tmp_path / "potpaw_PBE" / symbol).mkdir(parents=True)
        (folder / "POTCAR").write_text(
            f" PAW_PBE {symbol}\n {valence}.0\n LEXCH = PE\n TITEL = PAW_PBE {symbol} 2002\n\n\n\n"
            f" POMASS = 1.0; ZVAL   =    {valence}.000    mass and valenz\n"
        )


def evaluate(calculator, atoms, **state):
    atoms.calc = calculator
    spec = SurfaceSpec.of(calculator)
    structure = spec.adopt(Structure.of(atoms, **state))
    return spec.open(structure).evaluate(atoms.positions)[0]


def written(name, atoms, settings=None, **state):
    calculator = PROGRAMS[name](**settings or {})
    before = deepcopy(dict(calculator.parameters))
    with suppress(SurfaceError):  # the program is not there
        evaluate(calculator, atoms, **state)
    assert dict(calculator.parameters) == before
    return Path(name).read_text()


@pytest.mark.parametrize(("charge", "multiplicity"), [(1, 2), (-2, 1), (0, 3)])
@pytest.mark.parametrize("name", PROGRAMS)
def test_the_input_holds_the_state(name, charge, multiplicity):
    water = molecule("H2O", vacuum=5, pbc=name in ("INCAR", "espresso.pwi"))
    water.info = {"charge": charge, "multiplicity": multiplicity}
    text, unpaired = written(name, water), multiplicity - 1
    expected = {
        "Gaussian.com": [f"\n{charge} {multiplicity}\n"],
        "orca.inp": [f"xyz {charge} {multiplicity}"],
        "nwchem.nwi": [f"mult {multiplicity}\n", charge and f"charge {charge}\n"],
        "INCAR": [
            charge and f"NELECT = {8 - charge}",
            unpaired and f"NUPDOWN = {unpaired}",
            unpaired and "ISPIN = 2",
        ],
        "espresso.pwi": [
            charge and f"tot_charge = {charge}",
            unpaired and f"tot_magnetization = {unpaired}",
            unpaired and "nspin = 2",
        ],
    }[name]
    assert all(line in re.sub(" +", " ", text) for line in expected if line)


def test_a_metals_unstated_spin_stays_free():
    slab = fcc100("Cu", (3, 3, 1), vacuum=6, periodic=True)
    assert "NUPDOWN" not in written("INCAR", Structure.of(slab).frame(slab.positions))
    assert "NUPDOWN = 1" in written("INCAR", slab, multiplicity=2)
    slab.set_initial_magnetic_moments([1] * 9)
    assert "NUPDOWN" not in written("INCAR", Structure.of(slab).frame(slab.positions))


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("nwchem.nwi", {"dft": {"mult": 1}}),
        ("nwchem.nwi", {"scf": {"singlet": None}}),
        ("INCAR", {"nupdown": 0}),
        ("INCAR", {"ispin": 1}),
        ("espresso.pwi", {"input_data": {"system": {"tot_charge": 2}}}),
        ("espresso.pwi", {"input_data": {"tot_magnetization": 4}}),
    ],
)
def test_another_state_in_the_calculator_is_refused(name, settings):
    with pytest.raises(InputError, match="The calculator is set to"):
        written(name, molecule("H2O", vacuum=5), settings, charge=0, multiplicity=3)


@pytest.mark.skipif(not shutil.which("nwchem"), reason="needs NWChem")
@pytest.mark.parametrize(("charge", "multiplicity"), [(1, 2), (2, 1)])
def test_nwchem_computes_the_ion(charge, multiplicity, monkeypatch):
    for name, value in (
        ("ALLOW_RUN_AS_ROOT", "1"),
        ("ALLOW_RUN_AS_ROOT_CONFIRM", "1"),
        ("MCA_btl", "self"),
    ):
        monkeypatch.setenv(f"OMPI_{name}", value)
    water, state = molecule("H2O"), {"charge": charge, "multiplicity": multiplicity}
    expected, _ = open_engine("hf/3-21g", Structure.of(water, **state)).evaluate(water.positions)
    scf = {"uhf": None} if multiplicity > 1 else {}
    calculator = NWChem(
        command="nwchem PREFIX.nwi > PREFIX.nwo", theory="scf", basis="3-21g", scf=scf
    )
    assert evaluate(calculator, water, **state) == pytest.approx(expected, abs=1e-3)


class Learned(Calculator):
    """Its energy tells the state that it was computed with."""

    implemented_properties = ["energy", "forces"]

    def calculate(self, atoms=None, *args):
        super().calculate(atoms, *args)
        self.results = {"energy": self.state(atoms.info), "forces": np.zeros((len(atoms), 3))}


class AIMNet2ASE(Learned):
    def __init__(self, charge=0, mult=1):
        super().__init__()
        self.charge, self.mult = charge, mult

    def state(self, info):
        return 10 * info.get("charge", self.charge) + self.mult


class FAIRChemCalculator(Learned):
    task_name = "omol"

    def state(self, info):
        return 10 * info["charge"] + info["spin"]


def test_learned_potentials():
    assert evaluate(AIMNet2ASE(charge=2, mult=3), molecule("H2O")) == 23
    assert evaluate(reused := AIMNet2ASE(), molecule("H2O"), charge=1) == 12
    assert evaluate(reused, molecule("H2O")) == 1
    assert evaluate(uma := FAIRChemCalculator(), molecule("H2O"), charge=1) == 12
    uma.task_name = "oc20"
    assert evaluate(uma, molecule("H2O")) == 0
    for blind in (uma, EMT(), "emt"):
        for state in ({"charge": 1}, {"multiplicity": 3}):
            with pytest.raises(InputError, match="has no electrons"):
                SurfaceSpec.of(blind).adopt(Structure.of(molecule("H2O"), **state))
