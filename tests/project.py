import csv
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import yaml

from saddlebench.datasets.samples import BUILTIN_SHEET


class Project:
    """A user's folder, with a config.yaml and two structures."""

    def __init__(self, folder):
        self.folder = folder
        self.results = folder / "results" / "test"
        self.environment = {k: v for k, v in os.environ.items() if k != "SADDLEBENCH_DATA"}
        (folder / "starts").mkdir(parents=True)
        shutil.copy(BUILTIN_SHEET.with_name("hcn_isomerisation.xyz"), folder / "starts/hcn.xyz")
        shutil.copy(BUILTIN_SHEET.with_name("ammonia_inversion.xyz"), folder / "starts/nh3.xyz")
        shutil.copy(Path(__file__).with_name("plug_ins.py"), folder)

    def configure(self, **keys):
        config = {"name": "test", "surface": "gfn2", "systems": {"source": "starts"}, **keys}
        (self.folder / "config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))

    def start(self, *arguments, module="saddlebench.cli.main"):
        with (self.folder / "output.txt").open("w") as output:
            return subprocess.Popen(
                [sys.executable, "-m", module, *arguments],
                cwd=self.folder,
                env=self.environment,
                stdout=output,
                stderr=subprocess.STDOUT,
            )

    @property
    def output(self):
        return (self.folder / "output.txt").read_text()

    def command(self, *arguments, code=0, module="saddlebench.cli.main"):
        process = self.start(*arguments, module=module)
        try:
            assert process.wait(timeout=600) == code, self.output
        finally:
            process.kill()
        return self.output

    def run(self, *arguments, target="runs.csv", code=0):
        return self.command("run", f"results/test/{target}", "--cores", "1", *arguments, code=code)

    def rows(self, name="runs.csv"):
        with (self.results / name).open() as stream:
            return list(csv.DictReader(stream))

    def wait_for(self, condition, process):
        deadline = time.monotonic() + 300
        while not condition():
            assert process.poll() is None and time.monotonic() < deadline, self.output
            time.sleep(0.1)
