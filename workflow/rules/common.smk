import json
import re

from saddlebench.benchmark.wiring import Benchmark
from saddlebench.datasets import sella
from saddlebench.datasets.samples import NAME_PATTERN

BENCHMARK = Benchmark.load(
    config, workflow.overwrite_configfiles or (), thorough=workflow.is_main_process
)
config = BENCHMARK.config
RESULTS = str(BENCHMARK.results)
METHOD_PATTERN = "|".join(map(re.escape, config["methods"]))


def planned_records(wildcards):
    checkpoints.select_systems.get()
    return BENCHMARK.record_files()
