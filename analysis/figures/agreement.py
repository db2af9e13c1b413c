"""Whether methods end on the same saddle."""

import numpy as np
import pandas as pd
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from saddlebench.analysis.figures import style
from saddlebench.analysis.figures.style import Drawing, NothingToDraw
from saddlebench.analysis.results_folder import Benchmark
from saddlebench.analysis.scores import energy_differences

_LABEL_WIDTH = 36


def agreement(benchmark: Benchmark) -> Drawing:
    tolerance = benchmark.settings.same_saddle_ev
    found = [(pair.methods, energy_differences(pair)) for pair in benchmark.shown_pairs]
    found = [(methods, gaps) for methods, gaps in found if len(gaps)]
    if not found:
        raise NothingToDraw("No two methods converged on one system and surface.")

    labels = [" vs ".join(benchmark.titles(methods)) for methods, _ in found]
    figure = style.new_figure(1.0 + len(found) * (style.row_height(labels, _LABEL_WIDTH) + 0.04))
    shares, spread = figure.subplots(1, 2, sharey=True)
    for y, (methods, gaps) in enumerate(found):
        first, second = (benchmark.looks[method] for method in methods)
        sides = [(first, gaps[gaps < -tolerance]), (second, gaps[gaps > tolerance])]
        for side, (look, lower) in enumerate(sides):
            share = 100 * len(lower) / len(gaps)
            if share:
                shares.barh(y, share, 0.65, (100 - share) * side, **style.bar_style(look))
            jitter = np.random.default_rng(0).uniform(-0.25, 0.25, len(lower))
            spread.plot(lower, y + jitter, markersize=2.5, **style.point_style(look))
        shares.barh(y, 100, 0.65, color=style.PALE, zorder=0.8)
        n_first, n_second = (len(lower) for _, lower in sides)
        counts = f"{n_first} | {len(gaps) - n_first - n_second} | {n_second}"
        shares.text(1.02, y, counts, transform=shares.get_yaxis_transform(), va="center", size=7)
    style.label_rows(shares, labels, _LABEL_WIDTH)
    shares.set(
        xlim=(0, 100), xlabel="Both converged (%)", title="First lower | same | second lower"
    )
    shares.xaxis.set_major_locator(MaxNLocator(4, steps=[2.5, 5]))

    reach = 1.5 * max(1.0, *(gaps.abs().max() for _, gaps in found))
    spread.set_xscale("symlog", linthresh=0.1, linscale=0.7)
    powers = 10.0 ** np.arange(-1, np.log10(reach), 1 + np.log10(reach) // 2)
    spread.set_xticks([*-powers, 0, *powers])
    spread.xaxis.set_major_formatter(FuncFormatter(lambda value, _: style.plain_number(value)))
    spread.xaxis.set_minor_locator(NullLocator())
    spread.set(xlim=(-reach, reach), xlabel="First − second (eV)", title="Where they differ")
    spread.tick_params(axis="y", length=0)
    spread.axvline(0, color=style.GREY, linewidth=0.5)
    spread.grid(axis="x")

    numbers = pd.concat(
        gaps.rename("difference_ev").reset_index().assign(method=methods[0], other=methods[1])
        for methods, gaps in found
    )
    caption = (
        f"Saddle energies of two methods, where both converged. Within {tolerance:g} eV "
        "the saddles count as the same (grey); otherwise the colour is that of the method whose "
        "saddle is lower. The energy axis is linear within 0.1 eV and logarithmic beyond."
    )
    return Drawing(figure, numbers, caption)
