"""The IRC's cost from 20 slightly shaken copies of the Claisen rearrangement's saddle.

Its product's side runs down a long, soft torsion, where the low-level Hessian is hardest to keep.
Run: python studies/shaken_saddle.py results/reference/studies/shaken_saddle.csv
"""

import sys
from pathlib import Path

from study_table import StudyTable

from saddlebench import find_saddle

REACTION = "C=CCOC=C>>C=CCCC=O"
SURFACE = "hf/3-21g"
SHAKE = 0.002  # Å, the standard deviation of each coordinate
COPIES = 20
ONLY_THE_IRC = {"connect": True, "estimate": False, "separate": False}


def main(table: StudyTable) -> None:
    saddle = find_saddle(smiles=REACTION, surface=SURFACE, **ONLY_THE_IRC).atoms
    for seed in range(COPIES):
        if table.find(seed=seed):
            continue
        shaken = saddle.copy()
        shaken.rattle(SHAKE, seed=seed)
        sides = find_saddle(shaken, "dlgp", SURFACE, **ONLY_THE_IRC).descents
        low, high = sorted(side.barrier for side in sides)
        table.add(
            {
                "seed": seed,
                "irc_calls": sum(side.calls for side in sides),
                "failed_sides": sum(bool(side.failure) for side in sides),
                "barrier": low,
                "barrier_back": high,
            }
        )


if __name__ == "__main__":
    main(StudyTable(Path(sys.argv[1]), "%.4f"))
