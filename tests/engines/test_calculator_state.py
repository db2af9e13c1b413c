"""A stated charge and spin reach each of ASE's calculators, or the search is refused."""

import re
import shutil
import sys
from contextlib import suppress
from copy import deepcopy
from pathlib import Path
from unittest.mock import MagicMock

import numpy as np
import pytest
from ase.build import fcc100, molecule
from ase.calculators import cp2k
from ase.calculators.aims import Aims, AimsProfile
from ase.calculators.calculator import Calculator, FileIOCalculator
from ase.calculators.dftb import Dftb
from ase.calculators.emt import EMT
from ase.calculators.espresso import Espresso, EspressoProfile
from ase.calculators.gamess_us import GAMESSUS
from ase.calculators.gaussian import Gaussian
from ase.calculators.mixing import SumCalculator
from ase.calculators.mopac import MOPAC
from ase.calculators.nwchem import NWChem
from ase.calculators.openmx import OpenMX
from ase.calculators.orca import ORCA, OrcaProfile
from ase.calculators.psi4 import Psi4
from ase.calculators.qchem import QChem
from ase.calculators.siesta import Siesta
from ase.calculators.vasp import Vasp
from support import open_engine
from tblite.ase import TBLite

from saddlebench import find_saddle
from saddlebench.calls.released import corrections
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
    "qchem.inp": lambda **more: QChem(**more),
    "mopac.mop": lambda **more: MOPAC(command="false", **more),
    "gamess_us.inp": lambda **more: GAMESSUS(command="false", userscr=".", **more),
    "siesta.fdf": lambda **more: Siesta(command="false", pseudo_path=str(Path.cwd()), **more),
    "control.in": lambda **more: Aims(
        profile=AimsProfile("false", default_species_directory="."), xc="pbe", **more
    ),
    "dftb_in.hsd": lambda **more: Dftb(
        command="false",
        Hamiltonian_MaxAngularMomentum_O="p",
        **{"Hamiltonian_SpinPolarisation_": "Colinear"} | more,
    ),
    "cp2k.inp": lambda **more: cp2k.CP2K(**more),
}


def template(*lines):
    return {"inp": "\n".join(["&FORCE_EVAL", "&DFT", *lines, "&END DFT", "&END FORCE_EVAL"])}


def not_installed(*_):
    raise OSError("the program is not there")


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("VASP_PP_PATH", str(tmp_path))
    shell = MagicMock(version=7.0, recv=not_installed)
    monkeypatch.setattr(cp2k, "Cp2kShell", lambda *_: shell)
    monkeypatch.setattr(cp2k.CP2K, "_write_file", lambda _, name, text: Path(name).write_text(text))
    monkeypatch.setattr(QChem, "execute", not_installed)
    for name in ("O.lda.psf", "H.lda.psf", "08_O_default", "01_H_default"):
        Path(name).write_text("a stand-in\n")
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
        "qchem.inp": [f"\n {charge} {multiplicity}\n"],
        "mopac.mop": [charge and f"CHARGE={charge} ", ["", "DOUBLET", "TRIPLET"][unpaired]],
        "gamess_us.inp": [charge and f"ICHARG={charge}", f"MULT={multiplicity}"],
        "siesta.fdf": [
            charge and f"NetCharge {charge}",
            *["Spin collinear", "Spin.Fix True", f"Spin.Total {unpaired}"] * bool(unpaired),
        ],
        "control.in": [
            charge and f"charge {charge}",
            *["spin collinear", f"fixed_spin_moment {unpaired}"] * bool(unpaired),
        ],
        "dftb_in.hsd": [
            charge and f"Charge = {charge}",
            unpaired and f"UnpairedElectrons = {unpaired}",
        ],
        "cp2k.inp": [
            charge and f"CHARGE {charge}",
            f"MULTIPLICITY {multiplicity}",
            unpaired and "UNRESTRICTED_KOHN_SHAM ON",
        ],
    }[name]
    assert all(line in re.sub("[ \t]+", " ", text) for line in expected if line)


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
        ("INCAR", {"nelect": 6}),
        ("control.in", {"spin": "none"}),
        ("control.in", {"spin": "collinear", "fixed_spin_moment": 0}),
        ("siesta.fdf", {"fdf_arguments": {"net_charge": "2"}}),
        ("siesta.fdf", {"fdf_arguments": {"Spin": "non-polarized"}}),
        ("dftb_in.hsd", {"Hamiltonian_Charge": 2}),
        ("dftb_in.hsd", {"Hamiltonian_SpinPolarisation": "Colinear {UnpairedElectrons = 4}"}),
        ("mopac.mop", {"task": "1SCF GRADIENTS CHARGE=2"}),
        ("gamess_us.inp", {"contrl": {"icharg": 2}}),
        ("cp2k.inp", template("@SET Q 2", "CHARGE ${Q}")),
        ("cp2k.inp", template("UKS F")),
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


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("dftb_in.hsd", {"Hamiltonian_Charge": 2}),
        ("siesta.fdf", {"fdf_arguments": {"NetCharge": 2}}),
        ("cp2k.inp", template("CHARGE 2")),
        ("qchem.inp", {"charge": 2}),
    ],
)
def test_a_calculators_own_charge_is_adopted(name, settings):
    water = molecule("H2O")
    water.calc = PROGRAMS[name](**settings)
    assert Structure.of(water).charge == 2


@pytest.mark.parametrize("more", [{}, {"charge": 1, "multiplicity": 2, "uks": True}])
def test_what_cp2ks_template_has_is_not_set_again(more):
    settings = template("CHARGE 1", "LSD", "MULTIPLICITY 2") | more
    text = written("cp2k.inp", molecule("H2O", vacuum=5), settings, charge=1, multiplicity=2)
    assert re.findall("CHARGE.*|LSD|UNRES.*|MULT.*", text) == ["CHARGE 1", "LSD", "MULTIPLICITY 2"]


def test_a_spin_that_a_program_cannot_hold_is_refused(monkeypatch):
    with pytest.raises(InputError, match="spin constants"):
        evaluate(Dftb(command="false"), molecule("OH"))
    monkeypatch.setattr(OpenMX, "run", not_installed)
    monkeypatch.setattr("ase.calculators.openmx.writer.read_electron_valency", lambda _: 6.0)
    openmx, water = OpenMX(command="false", data_path="DFT_DATA19"), molecule("H2O", vacuum=5)
    with pytest.raises(InputError, match="only as a first guess"):
        evaluate(openmx, water, multiplicity=3)
    with suppress(SurfaceError):
        evaluate(openmx, water, charge=1)
    text = re.sub(" +", " ", Path("openmx.dat").read_text())
    assert "scf.system.charge 1" in text and "scf.SpinPolarization On" in text


@pytest.fixture
def psi4(monkeypatch):
    monkeypatch.setitem(sys.modules, "psi4", program := MagicMock())
    program.gradient = program.driver.gradient = not_installed
    return program


@pytest.mark.parametrize(("charge", "multiplicity"), [(0, 3), (1, 2)])
@pytest.mark.parametrize("moment", [0, 1])
def test_psi4_keeps_its_multiplicity(psi4, charge, multiplicity, moment):
    water, calculator = molecule("H2O", magmoms=[moment] * 3), Psi4(basis="sto-3g")
    with suppress(SurfaceError):
        evaluate(calculator, water, charge=charge, multiplicity=multiplicity)
    assert f"\n{charge} {multiplicity}\n" in psi4.geometry.call_args.args[0]
    psi4.set_options.assert_any_call({"reference": "uhf"})
    assert "reference" not in calculator.parameters


def test_moments_that_are_only_a_guess_do_not_set_tblites_spin():
    singlet = TBLite(verbosity=0).get_potential_energy(molecule("H2O"))
    guessed = molecule("H2O", magmoms=[0.6] * 3)
    assert evaluate(TBLite(verbosity=0), guessed) == pytest.approx(singlet)


class Own(Learned):
    def state(self, info):
        return 10 * info["charge"] + info["spin"]


class Wrapper(Learned):
    def __init__(self, inner):
        super().__init__()
        self.inner = inner

    def state(self, info):
        return self.inner.get_potential_energy(self.atoms)


OWN = f"{__file__}:Own"


@pytest.mark.parametrize(
    ("name", "state", "energy"),
    [("H2O", {"charge": 2}, 21), ("H2O", {"multiplicity": 3}, 3), ("CH3", {}, 2)],
)
def test_an_unknown_calculator_needs_the_users_word(name, state, energy):
    atoms, own = molecule(name), Own(model="image_spin_charge.pt")
    for calculator in (own, Wrapper(own), SumCalculator([TBLite(), own])):
        with pytest.raises(InputError, match="Own is not known to get.*gets_state"):
            evaluate(calculator, atoms, **state)
    own.gets_state = True
    assert evaluate(own, atoms, **state) == energy
    structure = Structure.of(atoms, **state)
    with pytest.raises(InputError, match="gets_state=true"):
        open_engine(OWN, structure)
    engine = open_engine(OWN, structure, options={"gets_state": True})
    assert engine.evaluate(atoms.positions)[0] == energy


def test_an_unknown_calculator_needs_no_word_for_a_singlet_or_a_metal():
    assert evaluate(Own(), molecule("H2O")) == 1
    assert evaluate(Own(), fcc100("Cu", (3, 3, 1), vacuum=6, periodic=True)) == 2


def materials_in_a_wrapper():
    (uma := FAIRChemCalculator()).task_name = "oc20"
    return Wrapper(uma)


def test_a_wrapped_calculator_is_found_under_any_name():
    assert evaluate(materials_in_a_wrapper(), molecule("CH3")) == 0
    assert evaluate(Wrapper(AIMNet2ASE()), molecule("H2O"), charge=1) == 12


def test_only_journals_of_another_state_are_left_behind(psi4):
    def marks(source, **state):
        return corrections(SurfaceSpec.of(source), Structure.of(molecule("H2O"), **state))

    siesta, wrapped = PROGRAMS["siesta.fdf"], f"{__file__}:materials_in_a_wrapper"
    for source in (Psi4(multiplicity=3, reference="uhf"), siesta()):
        assert marks(source, multiplicity=3) == ["never told"]
    assert marks(siesta(), charge=2) == marks(wrapped) == ["never told"]
    with pytest.raises(InputError, match="not known to get"):
        marks(OWN, charge=1)
    # These are the marks that release bd17caf stored.
    assert (
        marks(Psi4(reference="uhf"), charge=1) == marks(NWChem(), charge=1) == ["charge and spin"]
    )
    assert not marks(siesta()) and not marks(siesta(fdf_arguments={"NetCharge": 2}), charge=2)
    assert not marks(TBLite(), charge=1) and not marks(PROGRAMS["gamess_us.inp"](), multiplicity=3)


class ByFile(FileIOCalculator):
    """Its energy is the number of atoms, by way of a file."""

    implemented_properties = ["energy", "forces"]

    def __init__(self, meanwhile=lambda: None):
        super().__init__(command="cp in out")
        self.meanwhile = meanwhile

    def write_input(self, atoms, *_):
        Path(self.directory, "in").write_text(str(len(atoms)))

    def read_results(self):
        self.meanwhile()
        count = int(Path(self.directory, "out").read_text())
        self.results = {"energy": count, "forces": np.ones((len(self.atoms), 3))}


def first_energy(name, surface, **options):
    record = find_saddle(molecule(name), "dimer", surface, max_calls=1, estimate=False, **options)
    return record.energy_start


@pytest.mark.parametrize("other", [ByFile(), f"{__file__}:ByFile"])
def test_searches_that_run_at_once_share_no_files(other):
    found = []
    calculator = ByFile(lambda: found.append(first_energy("CH4", other)))
    assert (first_energy("H2O", calculator), found) == (3, [5])
    assert first_energy("NH3", other) == 4 and Path("out").read_text() == "4"


class Weighted(Learned):
    def __init__(self, model="a.pt", scale=1.0):
        super().__init__()
        self.model, self.scale = model, scale

    def state(self, info):
        return self.scale * float(Path(self.model).read_text())


def test_a_changed_calculator_replays_no_call():
    Path("a.pt").write_text("1")
    assert first_energy("H2O", Wrapper(Weighted()), out="run") == 1
    assert first_energy("H2O", Wrapper(Weighted(scale=2.0)), out="run") == 2
    Path("a.pt").write_text("5")
    assert first_energy("H2O", Wrapper(Weighted()), out="run") == 5
    for level in ("HF", "PBE"):
        first_energy("H2O", PROGRAMS["orca.inp"](orcasimpleinput=level), out="orca")
    assert len(list(Path("orca").rglob("search-*.jsonl"))) == 2
