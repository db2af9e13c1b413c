"""mechanism.html: the profiles, barriers, selectivities and spans of a sheet of steps."""

import base64
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from saddlebench.analysis.figures.free_energy_profile import draw_profile
from saddlebench.analysis.figures.style import house_style
from saddlebench.analysis.pages import rendered
from saddlebench.benchmark.barriers import rows_of, short_row
from saddlebench.benchmark.runs import plan, read_description
from saddlebench.errors import InputError
from saddlebench.files.writing import write_atomically
from saddlebench.kinetics.mechanism import Span, selectivities, states_along
from saddlebench.kinetics.rates import Rate
from saddlebench.kinetics.supplement import methods_of, write_supplement
from saddlebench.reactions.profile import UNITS, Profile


def write_page(file: Path) -> str:
    """It shows the first method and the first seed. Return a line for the log."""
    results, config = file.parent, read_description(file.parent)["config"]
    unit, runs = (
        config.get("units", "kcal/mol"),
        plan(results, list(config["methods"])[:1], config["seeds"][:1]),
    )
    found = {row["system"]: (row, own) for row, own in rows_of(runs, config)}
    stored = {name: own for name, (_, own) in found.items() if own}
    profiles = {name: own.profile for name, own in stored.items()}
    for folder in ("profiles", "supplement"):
        (results / folder).mkdir(exist_ok=True)
    write_supplement(list(stored.values()), results / "supplement.md")
    steps = [
        short_row(found[name][0], profile, unit) | {"k": _rate_in_words(profile)}
        for name, profile in profiles.items()
    ]
    named = [(kind, *one) for kind, own in config["mechanism"].items() for one in own.items()]
    page = rendered(
        "mechanism.html",
        name=config["name"],
        unit=unit,
        scale=UNITS[unit],
        steps=steps,
        failed={
            name: row["reason"] or row["outcome"] for name, (row, own) in found.items() if not own
        },
        routes=[
            _route(results / "profiles", number, name, route, kind == "cycles", profiles, unit)
            for number, (kind, name, route) in enumerate(named, 1)
        ],
        selectivities=list(selectivities(profiles)),
        methods=dict.fromkeys(map(methods_of, stored.values())),
    )
    write_atomically(file, page)
    return f"{len(stored)} of {len(found)} steps have their energies: see {file}"


def _rate_in_words(profile: Profile) -> str:
    if not (profile.barrier and profile.barrier.estimate()):
        return ""
    rate = Rate.of(profile, profile.conditions.temperature)
    return f"{math.exp(rate.log_constant):.1e} {rate.unit}" + " †" * (
        rate.temperature < rate.crossover
    )


def _route(
    folder: Path,
    number: int,
    name: str,
    route: Sequence[str],
    is_cycle: bool,
    profiles: Mapping[str, Profile],
    unit: str,
) -> dict[str, Any]:
    entry = {"name": name, "steps": route, "is_cycle": is_cycle, "failure": ""}
    try:
        states = states_along(route, profiles, is_cycle)
    except InputError as problem:
        return entry | {"failure": str(problem)}
    temperature = profiles[route[0].removeprefix("-")].conditions.temperature
    span = Span.of(states, temperature) if is_cycle else None
    stem = f"{number}-" + re.sub(r"[^\w+-]+", "_", name)[:60]
    with house_style():
        figure = draw_profile(states, span, unit)
        for suffix in ("pdf", "png"):
            figure.savefig(folder / f"{stem}.{suffix}")
    picture = base64.b64encode((folder / f"{stem}.png").read_bytes()).decode()
    return entry | {"states": states, "span": span, "png": picture, "file": f"profiles/{stem}.pdf"}
