"""The dual-level GP search."""

from collections.abc import Iterator
from dataclasses import replace

from saddlebench.contract import Method, Start, Step, Surface
from saddlebench.errors import PriorError
from saddlebench.methods.dlgp_loop import Loop
from saddlebench.methods.otgpd import OTGPD
from saddlebench.surrogate.parameters import DLGPParameters
from saddlebench.surrogate.region import decline_if_too_large


class DLGP(Method):
    """A Gaussian process learns only how the true surface differs from a cheap one, such as xTB."""

    name = "dlgp"
    Parameters = DLGPParameters

    def search(self, start: Start, surface: Surface) -> Iterator[Step]:
        decline_if_too_large(start.space)
        for name in self.parameters.idle():
            surface.warn(f"the parameter {name} has no effect")
        if surface.prior is not None:
            try:
                for step in Loop(self.parameters, start, surface, surface.prior).run():
                    yield step
                    start = replace(start, positions=step.positions, direction=step.mode)
                return
            except PriorError as error:
                surface.warn(
                    f"the cheap surface failed ({error}), and the search went on without it"
                )
        # With nothing to correct, the GP has to learn the whole surface, which OTGPD does.
        surface.prior = None
        yield from OTGPD().search(start, surface)
