import ase.io
import pytest

from saddlebench import find_saddle
from saddlebench.methods.dual_level.shoulder import Escape, Visit
from saddlebench.methods.dual_level.step import Course

CIRCLING = [Visit(-1.10, 0.25, -0.2), Visit(-1.05, 0.31, -0.05), Visit(-1.12, 0.28, -0.4)]


def courses(visits):
    escape = Escape()
    return [escape.course_after(visit, calls) for calls, visit in enumerate(visits, start=1)]


def test_a_circling_search_goes_uphill_first_and_downhill_next():
    taken = courses(CIRCLING * 15)
    assert taken[:24] == [Course.LOWEST] * 24
    assert taken[24:29] == [Course.AIMED] * 4 + [Course.LOWEST]
    assert taken[37:41] == [Course.DOWNHILL] * 3 + [Course.LOWEST]


def test_the_descent_lasts_until_the_steep_flank_is_behind():
    flank, valley = [Visit(-2.0, 4.0, -6.0)] * 6, [Visit(-5.0, 1.0, 0.1)]
    taken = courses((CIRCLING * 13)[:38] + flank + valley)
    assert taken[37:] == [Course.DOWNHILL] * 7 + [Course.LOWEST]


@pytest.mark.parametrize(
    "visit",
    [
        pytest.param(lambda step: Visit(-1.0, 0.9**step, -0.2), id="the force falls"),
        pytest.param(lambda step: Visit(0.05 * step, 0.3, -0.2), id="it climbs"),
        pytest.param(lambda step: Visit(-1.0, 0.3, -8.0), id="on a ridge"),
        pytest.param(lambda step: Visit(-1.0, 0.002, -0.2), id="at the noise of its saddle"),
    ],
)
def test_other_long_searches_are_left_alone(visit):
    assert set(courses(map(visit, range(60)))) == {Course.LOWEST}


def test_a_start_that_leads_to_a_shoulder_ends_on_a_true_saddle(data_dir):
    atoms = ase.io.read(data_dir / "sella_si/doublets/216.xyz")  # not one of the 238
    without = find_saddle(atoms, "dlgp", "gfn2", parameters={"escape": False}, max_calls=40)
    assert without.status == "max_calls"
    record = find_saddle(atoms, "dlgp", "gfn2", max_calls=80, verify=True)
    assert record.status == "converged"
    assert record.negative_modes == 1
