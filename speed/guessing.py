"""How long guessing a saddle takes on one core: from the SMILES to the ranked conformers.

Run: python speed/guessing.py > results/reference/speed/guessing.csv
"""

import time

from saddlebench.calls.settings import Settings
from saddlebench.calls.store import Store
from saddlebench.jobs.guessing import Guesses
from saddlebench.jobs.problem import Problem

REACTIONS = {
    "SN2": "[OH-].CCBr>>CCO.[Br-]",
    "Hydroboration": "B.C=CC>>BCCC",
    "Claisen": "C=COCC=C>>O=CCCC=C",
    "Ester pyrolysis": "CC(=O)OCC>>CC(=O)O.C=C",
    "H abstraction": "CCCCO.[OH]>>CCC[CH]O.O",
    "Radical cyclisation": "[CH2]CCCC=C>>[CH2]C1CCCC1",
    "Diels–Alder": "C1=CC=CC1.C=CC=O>>O=C[C@@H]1C[C@@H]2C=C[C@H]1C2",
    "Aldol": "CC(=O)C.O=Cc1ccccc1>>CC(=O)CC(O)c1ccccc1",
    "Claisen of a terpene": (
        "C=COC/C=C(C)/CC/C=C(C)/CCC=C(C)COC(=O)CCCC>>O=CCC(C)(C=C)CC/C=C(C)/CCC=C(C)COC(=O)CCCC"
    ),
}


def main() -> None:
    print("Reaction,Atoms,Mappings,Guesses,Calls to GFN2-xTB,Seconds")
    for name, smiles in REACTIONS.items():
        began = time.process_time()
        problem = Problem.of(None, "dlgp", "hf/3-21g", Settings(), smiles=smiles)
        next(guesses := Guesses(problem, Store()))
        seconds = f"{time.process_time() - began:.1f}"
        assert problem.reaction is not None
        count = sum(len(proposal.guesses) for proposal in guesses.proposals.values())
        sizes = len(problem.structure), len(problem.reaction.mappings), count
        print(name, *sizes, guesses.cost.low_level, seconds, sep=",", flush=True)


if __name__ == "__main__":
    main()
