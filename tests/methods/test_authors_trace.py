"""OTGPD's whole loop against the trace that its authors published."""

import numpy as np
import pandas as pd
import pytest
from support import open_engine

from saddlebench import find_saddle
from saddlebench.contract import Point, Start
from saddlebench.datasets.published import read_published_trace
from saddlebench.methods.displacement import softest_mode
from saddlebench.structures.reading import read_structure


def test_the_first_two_relaxations_on_d110_end_where_the_authors_do(data_dir):
    theirs = pd.DataFrame(read_published_trace(data_dir / "published/cases/d_110_data_OTGPD.csv"))
    structure = read_structure(data_dir / "sella_si/doublets/110.xyz")
    low = open_engine("gfn2", structure)
    mode = softest_mode(
        Start(structure.positions, structure.space, None, np.random.default_rng(0)),
        lambda positions: Point(positions, *low.evaluate(positions)),
    )

    def first_steps(direction):
        steps = []
        options = {"direction": direction, "max_calls": 7, "on_step": steps.append}
        find_saddle(structure.to_atoms(), "otgpd", "hf/3-21g", **options)
        return pd.DataFrame([step.row() for step in steps[1:]])

    # The mode's sign is the eigensolver's choice. Later steps hang on rounding.
    ours = min(
        map(first_steps, (mode, -mode)),
        key=lambda steps: abs(steps.trust_distance[0] - theirs.trust_distance[0]),
    )
    for column in ("trust_distance", "force_norm", "signal_variance"):
        assert list(ours[column]) == pytest.approx(list(theirs[column][:2]), rel=0.1), column
