"""The paper's values beside those of a benchmark on the same systems."""

import pandas as pd

from saddlebench.analysis.comparisons import compare
from saddlebench.analysis.config_section import shipped_data, uses_papers_systems
from saddlebench.analysis.results_folder import Benchmark
from saddlebench.analysis.scores import head_to_head, summarise
from saddlebench.analysis.writers import format_number


def paper_against_run(benchmark: Benchmark, predictions: pd.DataFrame) -> pd.DataFrame:
    """Return a row per value that the paper prints, for those of its methods that ran here.

    `n_systems` is how many systems all of those methods ran. A value that needs a method or a
    model that is missing stays empty.
    """
    paper = shipped_data("paper")
    methods = [method for method in paper["methods"] if method in benchmark.methods]
    common = compare(benchmark.runs, methods)
    columns = ["quantity", "method", "paper", "this_run", "n_systems"]
    if common.runs.empty or not uses_papers_systems(benchmark.config):
        return pd.DataFrame(columns=columns)

    ours = summarise(common).set_index("method")
    ours = ours.assign(mean_minutes=ours.mean_wall_s / 60, win_percent=100 * ours.win_rate)
    if methods != paper["methods"]:
        ours = ours.drop(columns=["win_percent", "median_time_ratio"])
    if paper["agreement_with"] in methods:
        others = [method for method in methods if method != paper["agreement_with"]]
        pairs = [compare(common.runs, [method, paper["agreement_with"]]) for method in others]
        agreement = head_to_head(pairs, paper["same_saddle_ev"]).set_index("method")
        ours["same_saddle_percent"] = 100 * agreement.same_saddle / agreement.n_compared
    typical = predictions[(predictions.model == "time") & (predictions.kind == "typical")]
    ours["modelled_minutes"] = typical.set_index("method")["median"]

    rows = []
    for quantity in paper["quantities"]:
        for method, printed in quantity["values"].items():
            if method in methods:
                value = ours.loc[method].get(quantity["column"])
                shown = format_number(value, f".{len(printed.partition('.')[2])}f")
                if pd.notna(value) and (0 < value < 1 or value % 1 and "." not in printed):
                    shown = format_number(value)  # The paper's digits would hide too much.
                rows.append((quantity["name"], method, printed, shown, common.n_systems))
    return pd.DataFrame(rows, columns=columns)
