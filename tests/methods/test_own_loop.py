"""The adapter for optimisers that own their loop."""

import numpy as np
import pytest
from support import Watched, reaction, search_alone

from saddlebench import OwnLoop, Step, SurfaceError
from saddlebench.cli.main import main

UP = np.eye(4, 3)


def stubborn(log, reports):
    class Stubborn(OwnLoop):
        """It walks on whatever goes wrong, as a library with its own error handling would."""

        name = "stubborn"

        def run(self, start, surface, report):
            try:
                for count in range(50):
                    try:
                        point = surface(start.positions + 1e-3 * count * UP)
                        if reports:
                            report(Step(point.positions, UP, -1.0))
                    except Exception as error:
                        log.append(type(error))
            finally:
                log.append("cleaned up")

    return Stubborn


@pytest.mark.parametrize("reports", [True, False])
def test_an_optimiser_cannot_swallow_a_limit_and_is_unwound_at_the_end(reports):
    log, surface = [], Watched()
    record = search_alone(
        reaction("ammonia_inversion"), stubborn(log, reports), surface, max_calls=5
    )
    assert (record.status, record.message) == ("max_calls", "the limit of 5 calls was reached")
    assert record.pes_calls == len(surface.visited) == 5
    assert log == ["cleaned up"]


def test_a_failed_geometry_is_counted_and_left_to_the_optimiser():
    log = []
    surface = Watched(fault=lambda call, energy, g: (np.nan if call == 3 else energy, g))
    record = search_alone(reaction("ammonia_inversion"), stubborn(log, True), surface)
    assert log == [SurfaceError, "cleaned up"]
    assert record.pes_calls == 50 and "limit of steps" in record.message


def test_a_crash_is_a_failed_row_that_names_its_place():
    class Crashing(OwnLoop):
        name = "crashing"

        def run(self, start, surface, report):
            report(Step(surface(start.positions).positions, UP, -1 / 0))

    record = search_alone(reaction("ammonia_inversion"), Crashing, Watched())
    assert (record.status, record.pes_calls) == ("method_error", 1)
    assert "ZeroDivisionError" in record.message and "test_own_loop.py" in record.message


def test_the_example_conforms(repository, capsys):
    assert main(["check-method", f"{repository}/examples/ase_dimer.py:AseDimer"]) == 0
    assert capsys.readouterr().out.count("ok  ") == 6
