import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import Watched, reaction

from saddlebench import find_saddle
from saddlebench.methods.registry import method_names


@pytest.mark.parametrize("method", method_names())
@pytest.mark.parametrize("name", ["methoxy_shift", "keto_enol"])
def test_rotating_translating_and_renumbering_leave_the_saddle_energy(method, name):
    atoms = reaction(name)
    expected = find_saddle(atoms, method, Watched(), max_calls=400)
    assert expected.success
    for seed in range(2):
        rng = np.random.default_rng(seed)
        moved = atoms[rng.permutation(len(atoms))]
        moved.positions = Rotation.random(rng=rng).apply(moved.positions) + rng.normal(0, 10, 3)
        record = find_saddle(moved, method, Watched(), max_calls=400)
        assert record.success
        assert record.energy_saddle == pytest.approx(expected.energy_saddle, abs=1e-3)
