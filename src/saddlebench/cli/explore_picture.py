"""One picture of an exploration: each barrier, and the product behind it."""

import textwrap
from pathlib import Path

from saddlebench.chemistry.bond_changes import changes_in_words
from saddlebench.files.atomic import replacing
from saddlebench.tasks.exploring.exploration import Exploration, Way
from saddlebench.tasks.problem import Problem

_MOST_ROWS = 30


def in_words(way: Way) -> str:
    if way.bonds_formed or way.bonds_broken:
        return f"{changes_in_words(way.bonds_formed, way.bonds_broken)}; gives {way.product}"
    return f"moves {way.moving_atoms}"


def write_picture(file: Path, problem: Problem, found: Exploration) -> None:
    if not (ways := found.saddles[:_MOST_ROWS]):
        return
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8.5, 1.7 + 0.32 * len(ways)), layout="constrained")
    axes, rows = figure.subplots(), range(len(ways))
    bars = axes.barh(rows, [way.barrier for way in ways], 0.55, color="#0072B2", label="Barrier")
    axes.bar_label(
        bars, [f"{way.barrier:.3f} ×{way.copies}" for way in ways], padding=5, fontsize=9
    )
    products = [way.product_energy for way in ways]
    axes.plot(products, rows, "D", color="#E69F00", mec="black", ms=5, label="Product")
    labels = [
        textwrap.shorten(f"{way.saddle}. {in_words(way)}", 58, placeholder=" …") for way in ways
    ]
    axes.set_yticks(rows, labels, fontsize=9)
    axes.axvline(0, color="black", linewidth=0.8)
    highest, lowest = ways[-1].barrier, min(0.0, *products)
    span = highest - lowest
    axes.set(xlim=(lowest - 0.03 * span, highest + 0.22 * span), ylim=(len(ways) - 0.5, -0.5))
    axes.set_xlabel("Energy above the minimum (eV); × symmetric copies")
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.tick_params(left=False)
    figure.legend(loc="outside lower right", ncols=2, frameon=False, fontsize=9)
    shown = f"the lowest {len(ways)} saddles" if len(ways) < len(found.saddles) else "the saddles"
    title = f"{problem.name} on {problem.surface.label}: {shown} found in {found.calls} calls"
    figure.suptitle(title, fontsize=11, parse_math=False, wrap=True)
    with replacing(file) as scratch:
        figure.savefig(scratch, dpi=150)
