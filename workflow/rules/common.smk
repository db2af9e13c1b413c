import json
import re

from saddlebench.benchmark.runs import start_file
from saddlebench.benchmark.search_plan import SearchPlan, drop_default_rate_limit
from saddlebench.benchmark.warm_start import start_server
from saddlebench.datasets.download import DOWNLOADS
from saddlebench.datasets.samples import NAME_PATTERN

BENCHMARK = SearchPlan.load(
    config, workflow.overwrite_configfiles or (), thorough=workflow.is_main_process
)
config = BENCHMARK.config
RESULTS = str(BENCHMARK.results)
METHOD_PATTERN = "|".join(map(re.escape, config["methods"]))


onstart:
    drop_default_rate_limit(workflow.scheduler)
    if workflow.local_exec:
        start_server()


def selected_start(wildcards):
    """One search may be asked for before the systems are chosen."""
    start = start_file(BENCHMARK.results, wildcards.system)
    if not start.exists():
        checkpoints.select_systems.get()
    return str(start)


def planned_records(wildcards):
    checkpoints.select_systems.get()
    return BENCHMARK.record_files()


def quoted_records(wildcards):
    return BENCHMARK.with_single_points(planned_records(wildcards))


def planned_species(wildcards):
    """A mechanism's molecules come first, in jobs of their own. A new one reruns no search."""
    return list(map(ancient, planned_minima(wildcards))) if "mechanism" in config else []


def planned_explorations(wildcards):
    checkpoints.select_systems.get()
    return [str(run.exploration / "saddles.csv") for run in BENCHMARK.runs()]


def planned_minima(wildcards):
    checkpoints.select_systems.get()
    return BENCHMARK.minimum_files()
