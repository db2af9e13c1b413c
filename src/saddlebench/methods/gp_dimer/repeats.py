"""Noticing that a search keeps coming back to the points that it has."""

import math

from saddlebench.errors import MethodError

_NEARBY = 0.005  # Å over all components
_MAX_RETURNS = 20


class Returns:
    """Counts the relaxations that ended by a known point, since the force last reached a new low.

    The last steps to a saddle are as short, but they lower the force. The returns need not be
    consecutive: a stuck search often alternates between one point and an excursion from it.
    """

    def __init__(self) -> None:
        self._count, self._lowest_force = 0, math.inf

    def note(self, distance_to_data: float, force_norm: float) -> None:
        """Take in the end of a relaxation, and raise MethodError after too many returns."""
        if force_norm < self._lowest_force:
            self._count, self._lowest_force = 0, force_norm
        elif distance_to_data < _NEARBY:
            self._count += 1
        if self._count >= _MAX_RETURNS:
            raise MethodError(
                f"the search only repeats its points: it came back to them {self._count} times "
                f"with no force below {self._lowest_force:.2g} eV/Å; try another start or method"
            )
