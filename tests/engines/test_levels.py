"""Each name in the manual, against the engine's own input written out here."""

import io
import os
import re
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from ase import Atoms
from ase.build import molecule
from ase.units import Bohr, Hartree
from dftd3 import interface as d3
from dftd4 import interface as d4
from pyscf import dft, gto, scf
from support import open_engine

from saddlebench.calls.released import corrections
from saddlebench.engines.catalogue import SurfaceSpec, recognise
from saddlebench.engines.functionals import FUNCTIONALS, Dispersion
from saddlebench.errors import InputError
from saddlebench.structures.structure import Structure

needs_nwchem = pytest.mark.skipif(
    not shutil.which("nwchem"), reason="needs NWChem: apt-get install nwchem"
)


def diatomic(formula, length, **state):
    return Structure.of(Atoms(formula, [(0, 0, 0), (0, 0, length)]), **state)


H2, HELIUM = diatomic("H2", 1.1), Structure.of(Atoms("He2", [(0, 0, 0), (0, 0, 1.9)]))
HI, HCL, LIH = diatomic("HI", 1.61), diatomic("HCl", 1.3), diatomic("LiH", 1.6)

# Our name: PySCF's `xc`, and NWChem's.
PLAIN = {
    "svwn5": ("lda,vwn5", "slater vwn_5"),
    "svwn-rpa": ("lda_x,lda_c_vwn_rpa", "slater vwn_1_rpa"),
    "blyp": ("b88,lyp", "becke88 lyp"),
    "bp86": ("b88,p86", "becke88 perdew86"),
    "pbe": ("pbe,pbe", "xpbe96 cpbe96"),
    "revpbe": ("pbe_r,pbe", "revpbe cpbe96"),
    "rpbe": ("rpbe,pbe", "rpbe cpbe96"),
    "tpss": ("tpss,tpss", "xtpss03 ctpss03"),
    "b3lyp5": ("b3lyp5", "vwn_5 0.19 lyp 0.81 hfexch 0.20 slater 0.80 becke88 nonlocal 0.72"),
    "bhandhlyp": ("bhandhlyp", "hfexch 0.5 becke88 0.5 lyp"),
    "rscan": ("rscan", "rscan"),
    "tpssh": ("tpssh", "xctpssh"),
    "m08-hx": ("m08_hx,m08_hx", "m08-hx"),
    "m11": ("m11,m11", "m11"),
    **{name: (name, name) for name in ("scan", "m06-l", "b3lyp", "b3pw91", "pbe0", "mpw1k")},
    **{name: (name, name) for name in ("pw6b95", "m05", "m05-2x", "m06", "m06-2x", "m06-hf")},
    "mpw1pw91": ("mpw1pw", None),
    "bmk": ("bmk,bmk", None),
    **{name: (name, None) for name in ("pw91", "olyp", "r2scan", "mn15", "cam-b3lyp")},
    **{name: (name, None) for name in ("hse06", "wb97x", "wb97x-v", "wb97m-v", "b97m-v")},
}
# Our name: PySCF's `xc` without VV10, the damping, and the name of its parameters.
CORRECTED = {
    "b3lyp-d3bj": ("b3lyp", d3.RationalDampingParam, "b3lyp"),
    "b3lyp-d3zero": ("b3lyp", d3.ZeroDampingParam, "b3lyp"),
    "b3lyp-d3bjm": ("b3lyp", d3.ModifiedRationalDampingParam, "b3lyp"),
    "b3lyp-d3zerom": ("b3lyp", d3.ModifiedZeroDampingParam, "b3lyp"),
    "b3lyp-d3op": ("b3lyp", d3.OptimizedPowerDampingParam, "b3lyp"),
    "b3lyp-d4": ("b3lyp", d4.DampingParam, "b3lyp"),
    "b97-d3bj": ("b97-d", d3.RationalDampingParam, "b97d"),
    "b97-d3zero": ("b97-d", d3.ZeroDampingParam, "b97d"),
    "cf22d": ("cf22d,cf22d", d3.ZeroDampingParam, "cf22d"),
    "wb97x-d3": ("hyb_gga_xc_wb97x_d3", d3.ZeroDampingParam, "wb97x"),
    "wb97x-d3bj": ("wb97x-v", d3.RationalDampingParam, "wb97x"),
    "wb97m-d3bj": ("wb97m-v", d3.RationalDampingParam, "wb97m"),
    "wb97m-d4": ("wb97m-v", d4.DampingParam, "wb97m"),
    "b97m-d3bj": ("b97m-v", d3.RationalDampingParam, "b97m"),
    "b97m-d4": ("b97m-v", d4.DampingParam, "b97m"),
}
# Our name: a molecule, PySCF's basis and potential, and NWChem's if its library has them.
BASES = {
    "sto-3g": (LIH, "sto-3g", None, "sto-3g", None),
    "3-21g": (LIH, "3-21g", None, "3-21g", None),
    "6-31G(d)": (LIH, "6-31g(d)", None, "6-31g*", None),
    "6-31G(d,p)": (LIH, "6-31g(d,p)", None, "6-31g**", None),
    "6-311+G(2d,p)": (LIH, "6-311+g(2d,p)", None, "6-311+g(2d,p)", None),
    "cc-pvdz": (H2, "cc-pvdz", None, "cc-pvdz", None),
    "aug-cc-pvdz": (H2, "aug-cc-pvdz", None, "aug-cc-pvdz", None),
    "cc-pcvdz": (diatomic("Li2", 2.7), "cc-pcvdz", None, "cc-pcvdz", None),
    "def2SVP": (diatomic("HRb", 2.4), "def2-svp", "def2-svp", "def2-svp", "def2-ecp"),
    "def2TZVP": (H2, "def2-tzvp", None, "def2-tzvp", None),
    "ma-def2-svp": (diatomic("HRb", 2.4), "ma-def2-svp", "def2-svp", None, None),
    "LANL2DZ": (HI, "lanl2dz", "lanl2dz", "lanl2dz_ecp", "lanl2dz_ecp"),
    "stuttgart-rlc": (diatomic("F2", 1.4), "stuttgart", "stuttgart", *["stuttgart_rlc_ecp"] * 2),
    "SDD": (diatomic("HAg", 1.6), {"H": "dz", "Ag": "stuttgart-rsc"}, "stuttgart-rsc", None, None),
    "ccecp-cc-pvdz": (LIH, "ccecp-cc-pvdz", "ccecp", None, None),
    "bfd-vdz": (LIH, "bfd-vdz", "bfd-pp", None, None),
    "crenbl": (HCL, "crenbl", "crenbl", "crenbl_ecp", "crenbl_ecp"),
    "sbkjc": (HCL, "sbkjc", "sbkjc", "sbkjc_vdz_ecp", "sbkjc_ecp"),
}


def energy(surface, structure, **options):
    with closing(open_engine(surface, structure, options=options)) as engine:
        return engine.evaluate(structure.positions)[0]


def pyscf_molecule(structure, basis="sto-3g", ecp=None):
    atom = list(zip(structure.atoms.symbols, structure.positions / Bohr, strict=True))
    state = {"charge": structure.charge, "spin": structure.multiplicity - 1}
    return gto.M(atom=atom, unit="Bohr", basis=basis, ecp=ecp or {}, verbose=0, **state)


def direct_pyscf(structure, xc, nlc=""):
    field = dft.RKS(pyscf_molecule(structure), xc=xc).set(nlc=nlc)
    field.grids.level = 1
    return field.kernel() * Hartree


def nwchem_output(folder, structure, directives, basis="sto-3g"):
    atoms = zip(structure.atoms.symbols, structure.positions / Bohr, strict=True)
    geometry = "\n".join(f"{symbol} {x} {y} {z}" for symbol, (x, y, z) in atoms)
    (folder / "direct.nw").write_text(
        f"start\ngeometry units au noautoz\n{geometry}\nend\n"
        f"basis spherical\n* library {basis}\nend\n{directives}\n"
    )
    settings = {"ALLOW_RUN_AS_ROOT": "1", "ALLOW_RUN_AS_ROOT_CONFIRM": "1", "MCA_btl": "self"}
    settings |= {"MCA_pml": "ob1", "MCA_ess_singleton_isolated": "1"}
    environment = os.environ | {f"OMPI_{key}": value for key, value in settings.items()}
    return subprocess.check_output(["nwchem", "direct.nw"], cwd=folder, env=environment, text=True)


def direct_nwchem(*arguments):
    found = re.search(r"Total (?:SCF|DFT) energy =\s+(\S+)", nwchem_output(*arguments))
    return float(found[1]) * Hartree


@pytest.fixture(autouse=True)
def coarse_vv10_grid(monkeypatch):
    monkeypatch.setattr("pyscf.dft.rks.__config__.dft_rks_RKS_nlcgrids_level", 0, raising=False)


def test_the_manual_and_these_tests_cover_the_table():
    manual = (Path(__file__).parents[2] / "docs/surfaces.md").read_text()
    assert all(f"`{name}`" in manual for name in [*FUNCTIONALS, *BASES])
    assert set(FUNCTIONALS) <= {"hf", "b97-d", "wb97x-d", *PLAIN, *CORRECTED}


@pytest.mark.parametrize("name", PLAIN)
def test_functional_on_pyscf(name):
    expected = direct_pyscf(H2, PLAIN[name][0])
    assert energy(f"{name}/sto-3g", H2, grid_level=1) == pytest.approx(expected, abs=1e-6)


@needs_nwchem
@pytest.mark.parametrize("name", [name for name in PLAIN if name != "r2scan"])  # not in 7.0
def test_functional_on_nwchem(name, tmp_path):
    if PLAIN[name][1] is None:
        with pytest.raises(InputError, match="not set up on NWChem"):
            SurfaceSpec.of(f"nwchem:{name}/sto-3g")
        return
    direct = f"dft\nxc {PLAIN[name][1]}\ngrid fine\ndirect\nend\ntask dft"
    found = energy(f"nwchem:{name}/sto-3g", H2)
    assert found == pytest.approx(direct_nwchem(tmp_path, H2, direct), abs=1e-5)
    to_the_grid = 0.04 if name.startswith(("m0", "m1")) else 3e-3  # Minnesota's need a fine one
    assert found == pytest.approx(direct_pyscf(H2, PLAIN[name][0]), abs=to_the_grid)


@pytest.mark.parametrize("name", CORRECTED)
def test_dispersion_on_pyscf(name):
    xc, damping, parameters = CORRECTED[name]
    library = d4 if damping is d4.DampingParam else d3
    model = library.DispersionModel(HELIUM.atoms.numbers, HELIUM.positions / Bohr)
    added = model.get_dispersion(damping(method=parameters), grad=False)["energy"] * Hartree
    expected = direct_pyscf(HELIUM, xc, nlc=False) + added
    assert energy(f"{name}/sto-3g", HELIUM, grid_level=1) == pytest.approx(expected, abs=1e-7)


def test_functionals_with_d2():
    c6, ratio = 0.08 * 10.36427, 1.9 / (2 * 1.012)  # helium's, in eV Å⁶
    for name, xc, damped in [
        ("wB97XD", "hyb_gga_xc_wb97x_d", 1 / (1 + 6 * ratio**-12)),
        ("b97-d", "b97-d", 1.25 / (1 + np.exp(-20 * (ratio - 1)))),
    ]:
        expected = direct_pyscf(HELIUM, xc) - damped * c6 / 1.9**6
        assert energy(f"{name}/sto-3g", HELIUM, grid_level=1) == pytest.approx(expected, abs=1e-6)


@needs_nwchem
@pytest.mark.parametrize(("suffix", "vdw"), [("GD2", 2), ("D3", 3), ("D3(BJ)", 4)])
def test_dispersion_is_nwchems_own(suffix, vdw, tmp_path):
    direct = f"dft\nxc b3lyp\ngrid fine\ndisp vdw {vdw}\nend\ntask dft"
    expected = direct_nwchem(tmp_path, HELIUM, direct)
    assert energy(f"nwchem:B3LYP-{suffix}/sto-3g", HELIUM) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("method", ["wb97xd", "pbe-d2", "hf-d3bj", "b3lyp-d3bjatm", "pbe0-d4"])
def test_dispersion_forces_are_the_derivative_of_its_energy(method):
    atoms = molecule("CH3CH2OH")
    dispersion = Dispersion(recognise(f"{method}/sto-3g")[1], atoms.numbers, charge=1)
    move = 1e-4 * np.random.default_rng(0).normal(size=(len(atoms), 3))
    ahead, behind = (dispersion.evaluate(atoms.positions + sign * move)[0] for sign in (1, -1))
    gradient = dispersion.evaluate(atoms.positions)[1]
    assert np.vdot(gradient, move) == pytest.approx((ahead - behind) / 2, rel=1e-4)


@pytest.mark.parametrize("name", BASES)
def test_basis_on_both_engines(name, tmp_path):
    structure, basis, ecp, their_basis, their_ecp = BASES[name]
    expected = scf.RHF(pyscf_molecule(structure, basis, ecp)).kernel() * Hartree
    assert energy(f"hf/{name}", structure, sp_kernel=False) == pytest.approx(expected, abs=1e-5)
    if shutil.which("nwchem"):
        found = energy(f"nwchem:hf/{name}", structure)
        assert found == pytest.approx(expected, abs=1e-4)
        if their_basis:
            heavy = structure.atoms.symbols[-1]
            block = f"ecp\n{heavy} library {their_ecp}\nend\n" if their_ecp else ""
            direct = direct_nwchem(tmp_path, structure, block + "task scf", their_basis)
            assert found == pytest.approx(direct, abs=1e-4)


def test_density_fitting_with_all_the_electrons_of_a_heavy_atom():
    assert energy("df-hf/3-21g", HI) == pytest.approx(-187428.52, abs=0.05)
    assert corrections(SurfaceSpec.of("df-hf/3-21g"), HI) == ["fitting"]


@pytest.mark.parametrize(
    ("name", "functions"),
    [("6-311+G(2d,p)", 35 + 6), ("6-311+G(2df,p)", 42 + 6), ("def2-SV(P)", 18 + 2)],
)
def test_the_bases_that_pyscf_lacks(name, functions):
    with closing(open_engine(f"hf/{name}", HCL)) as engine:
        assert engine.evaluate(HCL.positions)[0] / Hartree == pytest.approx(-460.0, abs=0.11)
        assert len(np.load(io.BytesIO(engine.state()))) == functions


def test_a_valence_basis_gets_its_potential():
    assert energy("hf/def2-mtzvp", HI) == pytest.approx(-8085.77, abs=0.01)


@pytest.mark.parametrize(
    ("basis", "ecp", "symbol"),
    [
        ("cc-pvdz-pp", "cc-pvdz-pp", "Zn"),
        ("aug-cc-pvdz-pp", "cc-pvdz-pp", "Zn"),
        ("stuttgart-rsc", "stuttgart-rsc", "Ca"),
    ],
)
def test_a_basis_for_heavy_elements_alone(basis, ecp, symbol):
    pair = diatomic(symbol * 2, 40.0)
    alone = gto.M(atom=symbol, basis=basis, ecp=ecp, verbose=0)
    built = open_engine(f"hf/{basis}", pair)._molecule
    atom = built.copy().build(atom=symbol)  # a pair and its forces would take long
    assert scf.RHF(atom).kernel() == pytest.approx(scf.RHF(alone).kernel(), abs=1e-7)


@pytest.mark.parametrize(
    ("spelling", "usual"),
    [
        pair.split("=")
        for pair in """PBEPBE=pbe PBE1PBE=pbe0 TPSSTPSS=tpss PW91PW91=pw91 B3LYPG=b3lyp M062X=m06-2x
        BHLYP=bhandhlyp BHHLYP=bhandhlyp HSEH1PBE=hse06 wB97XD=wb97x-d ωB97X-D=wb97x-d
        wb97xd3=wb97x-d3 wB97X-D3(0)=wb97x-d3 wB97X-D3(BJ)=wb97x-d3bj B97D3=b97-d3bj
        B3LYP-D3(BJ)=b3lyp-d3bj B3LYP-GD3BJ=b3lyp-d3bj B3LYP(D3BJ)=b3lyp-d3bj B3LYP-GD2=b3lyp-d2
        B3LYP-D3=b3lyp-d3zero B3LYP-D3(0)=b3lyp-d3zero B3LYP-GD3=b3lyp-d3zero
        UPBE1PBE-D4=upbe0-d4 UwB97XD=uwb97x-d ROPBEPBE=ropbe""".split()  # noqa: SIM905
    ],
)
def test_spellings_of_one_method(spelling, usual):
    one, other = (SurfaceSpec.of(f"{name}/sto-3g") for name in (spelling, usual))
    assert one.model == other.model
    assert one.model.method in FUNCTIONALS


def test_the_prefix_chooses_the_reference():
    stretched, radical = diatomic("H2", 3.0), diatomic("LiH", 1.6, charge=-1, multiplicity=2)
    broken, closed = (energy(f"{p}B3LYP/sto-3g", stretched, grid_level=1) for p in "UR")
    assert broken < closed - 1
    expected = scf.ROHF(pyscf_molecule(radical)).kernel() * Hartree
    for engine in ("", "nwchem:") if shutil.which("nwchem") else ("",):
        assert energy(f"{engine}ROHF/sto-3g", radical) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("engine", ["", "nwchem:"])
@pytest.mark.parametrize(
    ("level", "cause"),
    [
        *((f"{m}/3-21g", "correlated") for m in ("mp2", "RI-MP2", "UMP2", "CCSD(T)")),
        *((f"{m}/6-31g", "second-order") for m in ("b2plyp", "B2PLYP-D3", "wb97x-2", "PBE0-2")),
        *((f"{m}/6-31g", "second-order") for m in ("DSD-PBEP86", "PWPB95", "pbe0-dh")),
        *((f"{m}/def2-svp", "composite") for m in ("hf-3c", "r2scan-3c", "b973c", "PBEh-3c")),
        ("b3lyp-nl/3-21g", "VV10"),
        ("lda/3-21g", "svwn5"),
        ("SVWN/3-21g", "svwn-rpa"),
        ("rcam-b3lyp/3-21g", "two meanings"),
        ("wb97x-d4/3-21g", "refitted"),
        ("wb97x-d3-d4/3-21g", "twice"),
        ("m06-2x-d3bj/3-21g", "no parameters for m06-2x"),
        *((f"hf/{b}", "auxiliary") for b in ("def2-svp-jkfit", "cc-pvdz-ri", "weigend")),
        ("pbe/gth-dzvp", "GTH pseudopotential"),
        ("hf/ccecp", "no functions"),
        ("hf/6-31g(d,p,f)", "polarisation"),
    ],
)
def test_a_name_that_would_be_computed_in_part_is_refused(engine, level, cause):
    with pytest.raises(InputError, match=cause):
        SurfaceSpec.of(engine + level)


@pytest.mark.parametrize(
    ("surface", "structure", "cause"),
    [
        ("hyb_gga_xc_wb97x_d/3-21g", H2, "dispersion term"),
        ("scan-rvv10/3-21g", H2, "nonlocal"),
        ("wb97x-v-d3bj/3-21g", H2, "no parameters|twice"),
        ("b3lyp-7/3-21g", H2, "Unknown functional"),
        ("vwn5/3-21g", H2, "no exchange"),
        ("gga_x_lb,lyp/3-21g", H2, "cannot compute an energy"),
        ("hf/minao", HI, "core of I"),
        ("hf/def2-mtzvp", diatomic("CeO", 1.8), "core of Ce"),
        ("hf/sdd", HI, "no functions for I"),
        ("pbe-d2/def2-svp", diatomic("Au2", 2.5), "no parameters for Au"),
        ("rb3lyp/3-21g", diatomic("OH", 1.0), "needs a singlet"),
        ("nwchem:rob3lyp/3-21g", diatomic("OH", 1.0), "open-shell DFT"),
        ("nwchem:hf/dhf-svp", HI, "core potentials for I"),
        ("nwchem:wb97xd/3-21g", H2, "range-separated"),
        ("nwchem:xpbe96/3-21g", H2, "Unknown NWChem functional"),
        ("nwchem:df-hf/3-21g", H2, "Density fitting"),
    ],
)
def test_what_one_engine_or_structure_cannot_have(surface, structure, cause):
    with pytest.raises(InputError, match=cause):
        SurfaceSpec.of(surface).check(structure)


@pytest.mark.parametrize("xc", ["x3lyp", "lda,vwn", "b97-1", "b88", ".25*hf+.75*pbe,pbe"])
def test_any_whole_libxc_functional_is_passed_on(xc):
    assert energy(f"{xc}/sto-3g", H2, grid_level=1) == pytest.approx(direct_pyscf(H2, xc), abs=1e-6)
    assert not corrections(SurfaceSpec.of(f"{xc}/sto-3g"), H2)


def test_only_a_corrected_surface_gets_another_fingerprint():
    def is_corrected(surface, structure=HI):
        return bool(corrections(SurfaceSpec.of(surface), structure))

    changed = ("hf/def2-mtzvp", "wb97xd/3-21g", "b97-d/3-21g", "pbe0-13/3-21g")
    changed += ("nwchem:hf/def2-svp", "nwchem:revpbe/3-21g", "nwchem:hf-d3/3-21g")
    kept = ("uhf/3-21g", "df-b3lyp/def2-svp", "M062X/lanl2dz", "b3lyp-d3bj/3-21g", "gfn2")
    kept += ("wb97x-v/3-21g", "nwchem:pbe/3-21g", "nwchem:m06-2x/3-21g", "nwchem:uhf/3-21g")
    assert all(map(is_corrected, changed))
    assert not any(map(is_corrected, kept))
    assert not is_corrected("hf/def2-mtzvp", HCL) and not is_corrected("nwchem:hf/def2-svp", HCL)


def test_checking_the_benchmarks_level_loads_no_program():
    script = """
import sys
from ase import Atoms
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.calls.released import corrections
from saddlebench.structures.structure import Structure
spec, atoms = SurfaceSpec.of("hf/3-21g"), Structure.of(Atoms("H2", [(0, 0, 0), (0, 0, 1)]))
spec.check(atoms), spec.solvation, corrections(spec, atoms)
assert not {"pyscf", "dftd3", "dftd4"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
