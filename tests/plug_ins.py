"""A user's own methods and surface, in one file outside the package."""

import os
import signal
import time
from dataclasses import dataclass
from pathlib import Path

from tblite.ase import TBLite

from saddlebench.contract import Method, Step


class Faulty(Method):
    """Makes two calls, and then ends as it is told to."""

    name = "faulty"

    @dataclass(frozen=True)
    class Parameters:
        fault: str = "none"

    def search(self, start, surface):
        mode = start.rng.normal(size=start.positions.shape)
        for distance in (0.0, 0.01):
            yield Step(start.positions + distance * mode, mode, -1.0)
        if self.parameters.fault == "exit":
            os._exit(0)
        if self.parameters.fault == "hang":
            time.sleep(600)
        if self.parameters.fault.startswith("SIG"):
            os.kill(os.getpid(), signal.Signals[self.parameters.fault])


class Gated(TBLite):
    """GFN2-xTB that logs its calls. While the file `closed` exists, HCN waits after five."""

    def __init__(self):
        super().__init__(method="GFN2-xTB", verbosity=0, cache_api=False)
        self.count = 0

    def calculate(self, atoms=None, *args, **kwargs):
        while len(atoms) == 3 and self.count == 5 and Path("closed").exists():
            Path(f"waiting.{os.getpid()}").touch()
            time.sleep(0.1)
        super().calculate(atoms, *args, **kwargs)
        self.count += 1
        with Path("calls.txt").open("a") as log:
            log.write("call\n")
