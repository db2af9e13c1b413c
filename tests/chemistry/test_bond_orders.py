import numpy as np
import pytest
from ase.build import molecule

from saddlebench.chemistry.bonds import fragment_labels
from saddlebench.cli.main import main
from saddlebench.engines.xtb import wiberg_bond_orders
from saddlebench.structures.reading import read_structure
from saddlebench.structures.structure import Structure


@pytest.mark.parametrize(("name", "order"), [("C2H6", 1), ("C2H4", 2), ("C2H2", 3), ("CH3", 1)])
def test_bond_orders_are_those_of_the_lewis_structure(name, order):
    orders = wiberg_bond_orders(Structure.of(molecule(name)))
    assert orders[0, 1] == pytest.approx(order, abs=0.1)
    assert orders[-1, -2] < 0.05


def test_pieces_with_close_centroids_are_one_fragment():
    positions = np.array([[-1.0, 0, 0], [1, 0, 0], [5, 0, 0], [0, 0.9, 0]])
    orders = np.zeros((4, 4))
    orders[0, 1] = orders[1, 0] = 1.0
    orders[1, 2] = orders[2, 1] = 0.85
    assert list(fragment_labels(positions, orders)) == [0, 0, 1, 0]
    assert list(fragment_labels(positions, orders, merge_distance=0.5)) == [0, 0, 1, 2]


def test_a_molecule_across_the_edge_of_a_vacuum_box_is_one_fragment(tmp_path, capsys):
    water = molecule("H2O", cell=[15, 15, 15], pbc=True)
    water.wrap()
    water.write(tmp_path / "POSCAR")
    assert main(["fragments", str(tmp_path / "POSCAR")]) == 0
    assert capsys.readouterr().out.endswith("1 fragment: H2O\n")


def test_the_command_reports_each_file_it_can_read(tmp_path, capsys):
    far = molecule("CH3")
    far.translate([8, 0, 0])
    (molecule("H2O") + far).write(tmp_path / "pair.xyz")
    assert main(["fragments", str(tmp_path / "absent.xyz"), str(tmp_path / "pair.xyz")]) == 2
    printed = capsys.readouterr()
    assert printed.out.endswith("pair.xyz: 2 fragments: H2O + CH3\n")
    assert "absent.xyz" in printed.err


def test_the_threshold_in_the_papers_text_selects_other_systems(data_dir):
    selected = {0.9: 0, 0.7: 0}
    for path in (data_dir / "sella_si").glob("*/[0-9]*.xyz"):
        atoms = read_structure(path)
        orders = wiberg_bond_orders(atoms)
        for threshold in selected:
            selected[threshold] += (
                fragment_labels(atoms.positions, orders, threshold=threshold).max() < 2
            )
    assert selected == {0.9: 238, 0.7: 455}
