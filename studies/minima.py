"""`minimize` against ASE's BFGS, from the same RDKit geometry of 20 molecules at HF/3-21G.

Run: python studies/minima.py

BFGS stops when no atom's force is above 0.01 eV/Å, and `minimize` when the norm of all is not.
"""

import argparse
from contextlib import closing
from pathlib import Path

from ase.optimize import BFGS
from known_saddles import REFERENCE
from study_table import Row, StudyTable

from saddlebench import minimize
from saddlebench.calls.counted import CountedSurface
from saddlebench.calls.settings import Settings
from saddlebench.datasets.samples import BUILTIN_SURFACE
from saddlebench.engines.catalogue import SurfaceSpec
from saddlebench.methods.peers import SurfaceView
from saddlebench.reactions.given import Stated, structure_to_relax

MOLECULES = {
    "ethanol": "CCO",
    "acetic acid": "CC(=O)O",
    "acetone": "CC(C)=O",
    "acetamide": "CC(N)=O",
    "glycine": "NCC(=O)O",
    "butane": "CCCC",
    "butadiene": "C=CC=C",
    "furan": "c1ccoc1",
    "pyridine": "c1ccncc1",
    "phenol": "Oc1ccccc1",
    "cyclopentanone": "O=C1CCCC1",
    "allyl vinyl ether": "C=COCC=C",
    "ethylene glycol": "OCCO",
    "methyl acrylate": "C=CC(=O)OC",
    "nitromethane": "C[N+](=O)[O-]",
    "dimethyl sulfoxide": "CS(C)=O",
    "chloroacetonitrile": "ClCC#N",
    "propanoate": "CCC(=O)[O-]",
    "ethylammonium": "CC[NH3+]",
    "2-propyl radical": "C[CH]C",
}


def compared(smiles: str) -> Row:
    start = structure_to_relax(None, smiles, Stated())
    ours = minimize(start.to_atoms(), BUILTIN_SURFACE)
    with closing(SurfaceSpec.of(BUILTIN_SURFACE).open(start)) as engine:
        atoms, surface = start.to_atoms(), CountedSurface(engine, start.space)
        atoms.calc = SurfaceView(surface)
        BFGS(atoms, logfile=None).run(fmax=Settings.fmax, steps=500)
        theirs = {"bfgs_calls": surface.calls, "bfgs_energy": atoms.get_potential_energy()}
    calls = {"calls": ours.pes_calls, "hessian_calls": ours.verify_calls}
    return {"atoms": len(start), "solved": ours.solved, **calls, "energy": ours.energy, **theirs}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--table", type=Path, default=REFERENCE / "studies" / "minima.csv")
    table = StudyTable(parser.parse_args().table, float_format="%.6f")
    for name, smiles in MOLECULES.items():
        if not table.find(molecule=name):
            table.add({"molecule": name, "smiles": smiles, **compared(smiles)})


if __name__ == "__main__":
    main()
