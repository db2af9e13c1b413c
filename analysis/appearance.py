"""Each method's title, colour, marker and line, the same in every figure and table."""

import colorsys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count, cycle

from saddlebench.analysis.analysis_plan import EARLIER_SUFFIX, PUBLISHED_SUFFIX, shipped_data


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
    chosen = {base: colour.upper() for base, colour in chosen_colours.items() if base in styles}
    colours = (colour for colour in _spare_colours() if colour not in chosen.values())
    markers = cycle(data["markers"])
    for base, style in styles.items():
        if base in chosen:
            style["colour"] = chosen[base]
        elif style.get("colour") in (None, *chosen.values()):
            style["colour"] = next(colours)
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


def _spare_colours() -> Iterator[str]:
    """After the listed ones, hues follow at the golden angle, and so never repeat."""
    yield from shipped_data("methods")["spare_colours"]
    for turn in count():
        shares = colorsys.hls_to_rgb(0.381966 * turn % 1, (0.6, 0.4)[turn % 2], 0.8)
        yield "#" + "".join(f"{round(255 * share):02X}" for share in shares)
