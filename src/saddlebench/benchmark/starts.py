"""A system's start file, which holds all that the system adds to a method's settings."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from saddlebench.benchmark.runs import band_file, frames_in, start_file
from saddlebench.datasets.samples import Sample
from saddlebench.guesses import drawing
from saddlebench.guesses.aim import read_direction
from saddlebench.search.progress import Printer
from saddlebench.search.settings import Settings, estimates
from saddlebench.structures.reading import read_structure
from saddlebench.structures.structure import Structure
from saddlebench.tasks.problem import Problem
from saddlebench.tasks.strategies import strategies_for

_HINTS = ("aim_form", "aim_break")
"""Bonds that a structure's own file names. Only a method that is `aimed` is given them."""


def start_text(sample: Sample, structures: Sequence[Structure]) -> str:
    """The start; or the reactant, the product and perhaps a guess."""
    from ase.io.extxyz import write_extxyz

    frames = [structure.frame(structure.positions) for structure in structures]
    info, asked = (
        structures[0].atoms.info,
        {"form": sample.form, "break": sample.break_, "scan": sample.scan},
    )
    frames[0].info |= {key: info[key] for key in _HINTS if key in info}
    for frame, structure in zip(frames, structures, strict=True):
        frame.info |= {
            key: text for key, text in structure.atoms.info.items() if key == drawing.KEY
        }
    # A bare pair of numbers would be read back as an array.
    frames[0].info |= {key: f"bonds {text}" for key, text in asked.items() if text}
    if sample.direction:
        frames[0].set_array("mode", read_direction(sample.direction, len(frames[0])))
    text = io.StringIO()
    write_extxyz(text, frames)
    return text.getvalue()


def read_problem(
    start: Path,
    settings: Mapping[str, Any],
    label: str = "",
    seed: int = 0,
    threads: int = 1,
    *,
    first_alone: bool = False,
) -> Problem:
    """`settings` are a method's. Those of a stage that all methods share name none."""
    first, *others = (f"{start}@{at}" for at in range(1 if first_alone else frames_in(start)))
    atoms = read_structure(first).atoms
    form, break_, scan = (
        str(atoms.info.get(key, "")).removeprefix("bonds ") for key in ("form", "break", "scan")
    )
    direction = atoms.arrays.get("mode")
    if settings.get("aimed") and not (others or form or break_) and direction is None:
        form, break_ = (str(atoms.info.get(key, "")) for key in _HINTS)
    search: dict[str, Any] = dict(settings.get("search", {}))
    if not (search.get("connect") or search.get("verify_minima")):
        search.setdefault("separate", False)  # a config that asks for no barriers
    search["estimate"] = estimates(search)
    return Problem.of(
        first,
        settings.get("method", "dlgp"),
        settings["surface"],
        Settings(seed=seed, threads=threads, **search),
        parameters=settings.get("parameters"),
        surface_options=settings["surface_options"],
        product=others[0] if others else None,
        guess=others[1] if others[1:] else None,
        band_surface=settings.get("band_surface"),
        form=form,
        break_=break_,
        direction=direction,
        name=start.stem,
        label=label,
        scan=scan,
    )


def make_band(results: Path, system: str, settings: Mapping[str, Any]) -> None:
    """Run the first strategy, for all methods.

    One that runs out of time is marked so. Each search then tries itself, and leaves a row.
    """
    problem, file = read_problem(start_file(results, system), settings), band_file(results, system)
    with Printer():
        strategies_for(problem)[0].propose(problem, file, None)
