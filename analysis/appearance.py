"""Each method's title, colour, marker and line, the same in every figure and table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle

from saddlebench.analysis.analysis_plan import PUBLISHED_SUFFIX
from saddlebench.analysis.config_section import shipped_data
from saddlebench.analysis.earlier_runs import EARLIER_SUFFIX


@dataclass(frozen=True)
class Look:
    title: str
    colour: str
    marker: str
    hollow: bool
    """Published runs share the colour of the method they ran, and are drawn dotted or hollow."""


def looks_for(methods: Sequence[str], chosen_colours: Mapping[str, str]) -> dict[str, Look]:
    data = shipped_data("methods")
    bases = {
        method: method.removesuffix(PUBLISHED_SUFFIX).removesuffix(EARLIER_SUFFIX)
        for method in methods
    }
    styles = {base: dict(data["methods"].get(base, {})) for base in bases.values()}
    for base, style in styles.items():
        if base in chosen_colours:
            style["colour"] = chosen_colours[base]
    taken = {style.get("colour") for style in styles.values()}
    colours = cycle(sorted(data["colours"], key=lambda colour: colour in taken))
    markers = cycle(data["markers"])
    for style in styles.values():
        style["colour"] = style.get("colour") or next(colours)
        style["marker"] = style.get("marker") or next(markers)

    looks = {}
    for method, base in bases.items():
        style = styles[base]
        title = style.get("title", base)
        if title in styles:
            title = base  # Another method already goes by that spelling.
        suffix = method.removeprefix(base)
        looks[method] = Look(title + suffix, style["colour"], style["marker"], bool(suffix))
    return looks
