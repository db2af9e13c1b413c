"""The universal machine-learned potential SevenNet, doi:10.1021/acs.jctc.4c00190."""

import warnings
from importlib.util import find_spec

from ase.calculators.calculator import BaseCalculator
from ase.data import chemical_symbols

from saddlebench.engines.base import Job, Model
from saddlebench.engines.calculator import ClassicalEngine
from saddlebench.errors import InputError

_MODELS = {"sevennet": "7net-0", "sevennet-l3i5": "7net-l3i5"}
HOW_TO_INSTALL = "pip install 'saddlebench[sevennet]'"


def installed() -> bool:
    return find_spec("sevenn") is not None


class SevenNetEngine(ClassicalEngine):
    """The weights of both models come with the package `sevenn`, so they need no network."""

    names = tuple(_MODELS)
    elements = (*chemical_symbols[1:84], *chemical_symbols[89:95])

    @classmethod
    def check_model(cls, source: str, model: Model, options: object) -> None:
        if not installed():
            raise InputError(f"The surface {source} is an extra: {HOW_TO_INSTALL}")

    def _calculator(self, job: Job) -> BaseCalculator:
        with warnings.catch_warnings(action="ignore"):  # of PyTorch's deprecations
            from sevenn.calculator import SevenNetCalculator

            return SevenNetCalculator(_MODELS[job.model.method], device="cpu")
