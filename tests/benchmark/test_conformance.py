import numpy as np
import pytest

from saddlebench import Method, Step
from saddlebench.cli.main import main
from saddlebench.cli.method_commands import check_method
from saddlebench.methods.registry import method_class, method_names


@pytest.mark.parametrize("method", method_names())
def test_every_built_in_method_conforms(method):
    assert [check for check in check_method(method) if check[1]] == []


def test_the_example_method_conforms(repository, capsys):
    assert main(["check-method", f"{repository}/examples/newton.py:Newton"]) == 0
    assert capsys.readouterr().out.count("ok  ") == 6


def test_an_entry_point_names_a_method_unless_the_name_is_taken(tmp_path, monkeypatch, repository):
    metadata = tmp_path / "theirs-1.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Name: theirs\nVersion: 1\n")
    entries = [f"{name} = newton:Newton" for name in ("theirs", "dimer", "geometric")]
    (metadata / "entry_points.txt").write_text("\n".join(["[saddlebench.methods]", *entries]))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.syspath_prepend(repository / "examples")
    assert "theirs" in method_names()
    assert method_class("theirs").name == "newton"
    assert [method_class(name).name for name in ("dimer", "geometric")] == ["dimer", "geometric"]
    assert "geometric" not in method_names()


def test_a_careless_method_is_told_what_it_breaks():
    class Careless(Method):
        name = "careless"

        def search(self, start, surface):
            for _ in range(4):
                shake = np.random.default_rng().normal(0, 0.05, start.positions.shape)
                yield Step(start.positions + shake, shake, -1.0)

    problems = {requirement: problem for requirement, problem in check_method(Careless) if problem}
    assert "limit of steps" in problems["finds a first-order saddle of a molecule"]
    assert "start.rng" in problems["repeats itself, so that it can resume"]
    assert "moved a fixed atom" in problems["handles or declines a periodic slab with fixed atoms"]


def test_a_method_that_ends_elsewhere_after_as_many_calls_does_not_repeat_itself():
    class Wandering(Method):
        """Only its last step is left to chance, so the number of calls never changes."""

        name = "wandering"

        def search(self, start, surface):
            for rng in [start.rng] * 5 + [np.random.default_rng()]:
                shake = start.space.masked(rng.normal(0, 0.01, start.positions.shape))
                yield Step(surface(start.positions + shake).positions, shake, -1.0)

    assert "start.rng" in dict(check_method(Wandering))["repeats itself, so that it can resume"]
