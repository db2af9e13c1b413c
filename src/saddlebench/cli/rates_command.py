"""`saddlebench rates`: the rate constants and isotope effects of a finished search."""

import argparse
import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from ase import units
from rich import box
from rich.console import Console
from rich.table import Table

from saddlebench.calls.progress import Printer
from saddlebench.calls.settings import Settings
from saddlebench.cli.pictures import write_arrhenius_plot
from saddlebench.errors import InputError
from saddlebench.files.writing import write_csv
from saddlebench.kinetics import isotopes
from saddlebench.kinetics.rates import UNBOUND, Rate, arrhenius_fit, is_unbound
from saddlebench.processes.owned import available_cores
from saddlebench.reactions.profile import UNITS, Molecule, Profile
from saddlebench.results.folder import Folder
from saddlebench.results.profile_file import StoredProfile, read_profile
from saddlebench.results.record import FORMAT

_AROUND = np.array([0.8, 0.9, 1.0, 1.1, 1.2, 1.4, 1.6])  # times the search's temperature
_COLDEST, _HOTTEST = 50, 5000  # K


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="FOLDER", help="of a solved search with its IRC")
    add("--temperature", type=float, nargs="+", metavar="K", help="(seven around the search's)")
    add("--frequency-scale", type=float, metavar="F", help="factor on frequencies (the search's)")
    add(
        "--isotope",
        action="append",
        default=[],
        metavar="ATOMS",
        help="one labelled molecule, as in 'H3 H4' or O2=17; or all. Can be repeated",
    )
    add("--relative-to", metavar="ATOMS", help="divide the isotope effects by that of this label")
    add("--reverse", action="store_true", help="give the isotope effects of the reverse reaction")
    add("--units", choices=UNITS, default="kcal/mol", help="of energies (%(default)s)")
    add("--threads", type=int, metavar="N", help="for any full Hessian that is missing (all)")


def run(args: argparse.Namespace) -> int:
    stored = read_profile(args.folder)
    own = stored.profile.conditions
    scale = own.frequency_scale if args.frequency_scale is None else args.frequency_scale
    threads = available_cores() if args.threads is None else args.threads
    Settings(frequency_scale=scale, threads=threads)  # which checks them
    temperatures = sorted(set(args.temperature or (own.temperature * _AROUND).round(2).tolist()))
    if not all(_COLDEST <= one <= _HOTTEST for one in temperatures):
        raise InputError(f"Give temperatures in K, from {_COLDEST} to {_HOTTEST}.")
    if args.relative_to and not args.isotope:
        raise InputError("--relative-to needs an --isotope.")
    profile, atoms = stored.profile.at(replace(own, frequency_scale=scale)), stored.structure.atoms
    labels = [one for text in args.isotope for one in isotopes.labels_named(text, atoms)]
    reference = isotopes.labels_named(args.relative_to, atoms)[0] if args.relative_to else {}
    ways = {"forward": profile, "reverse": profile.turned()}
    bound = {name: way for name, way in ways.items() if not is_unbound(way)} or ways
    rates = {name: [Rate.of(way, one) for one in temperatures] for name, way in bound.items()}
    print(f"{stored.name} at {profile.quoted_level}, by Eyring's equation with Eckart's tunnelling")
    with Folder(args.folder) as folder:
        rows = [row for name, own in rates.items() for row in _rate_rows(name, own, args.units)]
        for name in ways.keys() - bound.keys():
            print(f"\nThere is no {name} rate, since {UNBOUND}")
        write_csv(folder / "rates.csv", rows)
        write_arrhenius_plot(
            folder / "rates.png", rates, f"{stored.name} at {profile.quoted_level}"
        )
        if labels:
            way = ways["reverse" if args.reverse else "forward"]
            asked = args.temperature or [profile.conditions.temperature]
            rows = _isotope_rows(stored, way, folder, threads, labels, reference, asked)
            write_csv(folder / "isotope_effects.csv", rows)
    print(
        f"\nWrote {'isotope_effects.csv, ' * bool(labels)}rates.csv and rates.png in {args.folder}/"
    )
    return 0


def _rate_rows(direction: str, rates: Sequence[Rate], unit: str) -> list[dict[str, Any]]:
    fit, scale, suffix = arrhenius_fit(rates), UNITS[unit], unit.replace("/", "_per_")
    rows: list[dict[str, Any]] = [
        {
            "format": FORMAT,
            "direction": direction,
            "from": rate.barrier.start.name,
            "temperature_K": rate.temperature,
            "k": math.exp(rate.log_constant),
            "k_unit": rate.unit,
            "k_error_factor": rate.error and math.exp(rate.error / units.kB / rate.temperature),
            "tunnelling_factor": rate.tunnelling,
            "below_crossover": rate.temperature < rate.crossover,
            f"free_energy_barrier_1M_{suffix}": rate.free_energy * scale,
            "arrhenius_prefactor": fit and fit[0],
            f"activation_energy_{suffix}": fit and fit[1] * scale,
        }
        for rate in rates
    ]
    print(f"\n{direction.capitalize()}, from {' or '.join(dict.fromkeys(r['from'] for r in rows))}")
    _print_table(
        ["T (K)", "k", "Tunnelling factor", f"ΔG‡ at 1 mol/L ({unit})"],
        [
            [f"{rate.temperature:g}", f"{row['k']:.2e} {rate.unit}", f"{rate.tunnelling:.3g}"]
            + [
                f"{rate.free_energy * scale:.1f}"
                + f" ± {(rate.error or 0) * scale:.1f}" * bool(rate.error)
            ]
            for rate, row in zip(rates, rows, strict=True)
        ],
    )
    if fit:
        print(f"Arrhenius fit: A = {fit[0]:.2e} {rates[0].unit}, Ea = {fit[1] * scale:.1f} {unit}")
    if rows[0]["below_crossover"]:
        print(
            f"Below the crossover at {rates[0].crossover:.0f} K, tunnelling is only a rough guess"
        )
    if rates[0].free_energy < 0:
        print("The saddle lies below these molecules, so it is their meeting that limits the rate")
    return rows


def _isotope_rows(
    stored: StoredProfile,
    profile: Profile,
    folder: Folder,
    threads: int,
    labels: Sequence[isotopes.Labels],
    reference: isotopes.Labels,
    temperatures: Sequence[float],
) -> list[dict[str, Any]]:
    def name_of(own: isotopes.Labels) -> str:
        return " ".join(f"{stored.structure.atoms.symbols[at]}{at}={own[at]}" for at in own)

    measured: dict[bytes, tuple[Molecule, int]] = {}

    def in_full(one: Molecule) -> Molecule:
        if (key := one.point.positions.tobytes()) not in measured:
            measured[key] = isotopes.with_full_hessian(one, stored, folder.store, threads)
        return replace(one, point=measured[key][0].point)

    rows = []
    for temperature in temperatures:
        barrier = Rate.of(profile, temperature).barrier
        with Printer():
            start = replace(barrier.start, molecules=tuple(map(in_full, barrier.start.molecules)))
            found = isotopes.Isotopologues(
                replace(barrier, start=start, saddle=in_full(barrier.saddle))
            )
        for own in labels:
            effect = found.effect(own, temperature).over(found.effect(reference, temperature))
            row = {"format": FORMAT, "label": name_of(own), "relative_to": name_of(reference)}
            rows.append(row | {"temperature_K": temperature} | asdict(effect))
    relative = f", relative to {name_of(reference)}" * bool(reference)
    calls = sum(count for _, count in measured.values())
    cost = f"; the full Hessians took {calls} calls, once" * bool(calls)
    print(f"\nIsotope effects, k(unlabelled) / k(labelled){relative}{cost}")
    _print_table(
        ["Label", "T (K)", "No tunnelling", "Bell", "Eckart"],
        [
            [str(row["label"]), f"{row['temperature_K']:g}"]
            + [f"{one:.4f}" if one else "" for one in list(row.values())[-3:]]
            for row in rows
        ],
    )
    return rows


def _print_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    table = Table(*headings, box=box.SIMPLE_HEAD, show_edge=False)
    for row in rows:
        table.add_row(*row)
    Console(markup=False, highlight=False, width=100).print(table)
