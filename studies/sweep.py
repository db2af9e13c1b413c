"""Run the commands on real structures with mixed options, and check what must hold.

There is no traceback; the JSON parses; the exit code, the console and the row agree; no point of a
path lies above its saddle; and a rerun makes no call. A search with both barriers goes on to
`rates` and `supplement`. Without the data folder it has only the built-in and drawn reactions,
the rough starts and the slabs. It prints a CSV row per command, and exits with 1 on a fault.
Run: python studies/sweep.py --out results/sweep [--count N] [--smallest] [--seed S]
"""

import argparse
import csv
import json
import os
import sys
import traceback
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ase.io
import numpy as np
from ase.build import add_adsorbate, fcc100, fcc110, fcc111
from ase.constraints import FixAtoms
from rdkit import Chem

from saddlebench.cli.main import main as saddlebench
from saddlebench.datasets import rough_starts
from saddlebench.datasets.download import locate
from saddlebench.datasets.published_sets import PRODUCT, REACTANT, SADDLE, sella_samples
from saddlebench.datasets.samples import BUILTIN_SHEET, read_samples
from saddlebench.files.tables import read_table
from saddlebench.files.writing import unguard
from saddlebench.structures.reading import read_structure

THE_238 = Path(__file__).parents[1] / "results/reference/hf/systems.csv"
METHODS = {"dlgp": 0.8, "otgpd": 0.07, "dimer": 0.07, "gpdimer": 0.03, "sella-xtb": 0.03}
CHECKS = {
    "": 0.35,
    "--no-estimate": 0.2,
    "--verify": 0.15,
    "--connect": 0.1,
    "--connect --no-estimate": 0.1,
    "--verify-minima": 0.05,
    "--no-connect": 0.05,
}
HELD, SCANNED = 0.1, 0.04  # shares of the searches from one start
EXPLORED, MOST_EXPLORED_ATOMS = 0.1, 13  # share of the small structures
OF_A_FOLDER = ("rates", "supplement")
MINIMIZED, WITH_SINGLE_POINT = 0.2, 0.1
ON_A_PATH = 1e-6  # eV
DRAWN = {
    "isocyanide": "C[N+]#[C-]>>CC#N",
    "oxime": "CN=O>>C=NO",
    "nitrite": "C[N+](=O)[O-]>>CON=O",
    "thiol": "CC(=S)O>>CC(=O)S",
    "triazole": "N=[N+]=[N-].C#C>>c1cnn[nH]1",
    "ozonide": "O=[O+][O-].C=C>>C1COOO1",
    "carbamic": "N.O=C=O>>NC(=O)O",
    "borane": "B.C=C>>BCC",
    "silylene": "[SiH2].[H][H]>>[SiH4]",
    "cyanide": "[C-]#N.CBr>>CC#N.[Br-]",
    "thiyl": "[CH3].S>>C.[SH]",
    "acetyl": "C[C]=O>>[CH3].[C-]#[O+]",
    "cyclopropyl": "[CH]1CC1>>[CH2]C=C",
    "propyl": "CC[CH2+]>>C[CH+]C",
    "sulfoxide": "CC[SH]=O>>C=C.OS",
    "ketene": "C=C=O.O>>CC(=O)O",
}


@dataclass(frozen=True)
class Case:
    name: str
    surface: str
    arguments: list[Any]

    def command(self, seed: int) -> list[str]:
        rng = np.random.default_rng([seed, zlib.crc32(self.name.encode())])
        method, check = (rng.choice(list(o), p=list(o.values())) for o in (METHODS, CHECKS))
        if self.surface == "emt" and method == "sella-xtb":
            method = "sella"
        options = ["--surface", self.surface, "--method", method, *check.split()]
        options += ["--max-calls", rng.choice([4, 40], p=[0.05, 0.95]), "--seed", rng.integers(3)]
        options += ["--units", rng.choice(["kJ/mol", "kcal/mol"])]
        options += ["--temperature", rng.choice([298.15, 77, 900])]
        if not self.has_ends:
            options += self._coordinate(rng)
        if self.surface == "gfn2" and rng.random() < WITH_SINGLE_POINT:
            options += ["--single-point", "gfn1"]
        return ["search", *map(str, (*self.arguments, *options)), "--json"]

    def exploring(self, seed: int) -> list[str]:
        """Return nothing for most. A start near a saddle first relaxes to a minimum."""
        rng = np.random.default_rng([seed, zlib.crc32(self.name.encode()), 1])
        is_small = not self.has_ends and len(self.atoms) <= MOST_EXPLORED_ATOMS
        if not (is_small and rng.random() < EXPLORED):
            return []
        options = ["--surface", self.surface, "--max-calls", rng.choice([10, 120], p=[0.1, 0.9])]
        options += ["--method", rng.choice(["dlgp", "otgpd"], p=[0.9, 0.1])]
        options += ["--temperature", rng.choice([298.15, 77, 900]), "--seed", rng.integers(3)]
        return ["explore", *map(str, (*self.arguments, *options))]

    def minimizing(self, seed: int) -> list[str]:
        """Return nothing for most."""
        rng = np.random.default_rng([seed, zlib.crc32(self.name.encode()), 2])
        if self.has_ends or rng.random() > MINIMIZED:
            return []
        options = ["--surface", self.surface, "--max-calls", rng.choice([4, 100], p=[0.1, 0.9])]
        options += rng.choice(["", "--verify", "--no-estimate"]).split()
        return ["minimize", *map(str, (*self.arguments, *options)), "--json"]

    @property
    def has_ends(self) -> bool:
        return "--product" in self.arguments or "--smiles" in self.arguments

    @property
    def size(self) -> int:
        if self.arguments[0] == "--smiles":
            return Chem.AddHs(Chem.MolFromSmiles(self.arguments[1].split(">>")[0])).GetNumAtoms()
        return len(self.atoms)

    @property
    def atoms(self) -> ase.Atoms:
        return read_structure(self.arguments[0], multiplicity=self._multiplicity).atoms

    @property
    def _multiplicity(self) -> int | None:
        return self.arguments[-1] if "--multiplicity" in self.arguments else None

    def _coordinate(self, rng: np.random.Generator) -> list[str]:
        """Hold a coordinate of the last atom and its neighbours, or scan its shortest bond."""
        distances = self.atoms.get_distances(-1, slice(None), mic=True)
        chain = np.argsort(distances)[: rng.integers(2, min(5, len(distances)))]
        if (draw := rng.random()) < HELD:
            return ["--hold", "-".join(map(str, chain))]
        scan = f"{chain[0]}-{chain[1]}={distances[chain[1]] + 0.5:.2f}"
        return ["--scan", scan] if draw < HELD + SCANNED else []


def molecules(folder: Path) -> Iterator[Case]:
    for sample in read_samples(BUILTIN_SHEET):
        yield Case(sample.name, "gfn2", [sample.path])
    for name, smiles in DRAWN.items():
        yield Case(name, "gfn2", ["--smiles", smiles])
    for sample in rough_starts.samples(folder, set_aside=False):
        yield Case(sample.name, "gfn2", [sample.path, "--multiplicity", sample.multiplicity])
    for file in sorted(locate("rdb7").glob("*/ts*.xyz")):
        yield Case(file.parent.name, "gfn2", [file])
    if locate("sella_si").is_dir():
        with THE_238.open(encoding="utf-8") as table:
            benchmarked = {row["system"] for row in csv.DictReader(table)}
        for sample in sella_samples(locate("sella_si")):
            if sample.name not in benchmarked:
                yield Case(
                    sample.name, "gfn2", [sample.path, "--multiplicity", sample.multiplicity]
                )
    for file in sorted(locate("bh9").glob("*TS.xyz")):
        yield Case(file.stem, "gfn2", [file])
    for index, file in enumerate(sorted(locate("zimmerman").glob("*.xyz"))):
        ends = [f"{file}@{REACTANT}", "--product", f"{file}@{PRODUCT}"]
        ways = [f"{file}@{SADDLE}"], [*ends, "--guess", f"{file}@{SADDLE}"], ends
        yield Case(f"Z{file.stem}", "gfn2", ways[index % 3])


def slabs(folder: Path) -> Iterator[Case]:
    """An adatom's hop: from two sites, or from between them."""
    faces = {"100": (fcc100, "hollow"), "110": (fcc110, "hollow"), "111": (fcc111, "fcc")}
    for index, (metal, adatom) in enumerate(
        (("Al", "Au"), ("Cu", "Ag"), ("Pt", "Pt"), ("Ni", "O"))
    ):
        for order, (face, (build, site)) in enumerate(faces.items()):
            name, files = f"{adatom}-{metal}{face}", []
            shares = (0.0, 1.0) if (index + order) % 2 else (0.4,)
            for share in shares:
                slab = build(metal, (2, 3 - (face == "111"), 2), vacuum=6.0)
                slab.set_constraint(FixAtoms(mask=slab.get_tags() == 2))
                add_adsorbate(slab, adatom, 1.0 if adatom == "O" else 1.7, site, (0, share))
                files.append(folder / f"{name}-{share}.vasp")
                slab.write(files[-1])
            yield Case(name, "emt", files[:1] + ["--product", files[-1]] * (len(files) - 1))


def run(command: list[str], out: Path, name: str) -> tuple[int, str, str]:
    """In a fork, which spares each run the loading of the libraries."""
    streams = [out.with_name(f"{out.name}.{name}.{kind}") for kind in ("json", "log")]
    sys.stdout.flush()
    if not (child := os.fork()):
        for descriptor, file in enumerate(streams, 1):
            os.dup2(os.open(file, os.O_WRONLY | os.O_CREAT | os.O_TRUNC), descriptor)
        try:
            code = saddlebench([*command, *["--out"] * (command[0] not in OF_A_FOLDER), str(out)])
        except BaseException:
            code = 70
            traceback.print_exc()
        sys.stdout.flush()
        os._exit(code)
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    return code, streams[0].read_text(), streams[1].read_text()


def crash_of(code: int, errors: str) -> str:
    has_crashed = "Traceback" in errors or code not in (0, 1)
    return f"exit code {code}: {errors.strip().splitlines()[-1]}" if has_crashed else ""


def faults(command: list[str], out: Path) -> Iterator[str]:
    code, printed, console = run(command, out, "first")
    if code == 2 and "its angles must lie between" in console:
        return  # the coordinate that was drawn is straight
    if crash := crash_of(code, console):
        yield crash
        return
    try:
        record = json.loads(printed, parse_constant=int)
    except ValueError:
        yield "the JSON does not parse"
        return
    with (out / "run.csv").open(encoding="utf-8") as table:
        (row,) = csv.DictReader(table)
    said_solved = "\nResult    solved" in console
    if not (code == 0) == record["solved"] == said_solved == (record["outcome"] == "solved"):
        yield "the exit code, the console and the record disagree"
    if any(unguard(row[key]) != str("" if record[key] is None else record[key]) for key in row):
        yield "run.csv and the JSON disagree"
    if record["solved"] and (not record["success"] or record["matches_ends"] is False):
        yield "a miss is called solved"
    if not record["solved"] and not (record["reason"] and record["reason"] in console):
        yield "a failure has no reason"
    if (out / "path.xyz").exists():
        highest = max(frame.get_potential_energy() for frame in ase.io.read(out / "path.xyz", ":"))
        if highest > record["energy_saddle"] + ON_A_PATH:
            yield "the path rises above its saddle"

    journals = {file: file.read_bytes() for file in out.rglob("*.jsonl")}
    # Failed calls that ended a stage are meant to be tried again.
    if not any(json.loads(text.splitlines()[-1]).get("error") for text in journals.values()):
        again = run(command, out, "again")
        if journals != {file: file.read_bytes() for file in out.rglob("*.jsonl")}:
            yield "the rerun made a call"
        elif again[0] != code or json.loads(again[1])["energy_saddle"] != record["energy_saddle"]:
            yield "the rerun has another result"
    sides = record.get("connect")
    if record["solved"] and sides and all(side["free_energy_barrier"] for side in sides):
        yield from kinetics_faults(out)


def kinetics_faults(out: Path) -> Iterator[str]:
    for name in OF_A_FOLDER:
        code, _, errors = run([name], out, name)
        if code:
            yield f"{name} has exit code {code}: {errors.strip().splitlines()[-1]}"
        elif name == "rates" and any(
            not row.number("k") >= 0 for row in read_table(out / "rates.csv")
        ):
            yield "a rate is not a number"


def minimizing_faults(command: list[str], out: Path) -> Iterator[str]:
    code, printed, console = run(command, out, "first")
    if crash := crash_of(code, console):
        yield crash
        return
    record = json.loads(printed, parse_constant=int)
    if not (code == 0) == record["solved"] == ("\nResult    solved" in console):
        yield "the exit code, the console and the record disagree"
    if record["solved"] and (record["negative_modes"] or record["force_norm"] > 0.01):
        yield "a miss is called solved"
    if record["solved"] and json.loads(run(command, out, "again")[1]) != record:
        yield "the rerun has another result"


def exploring_faults(command: list[str], out: Path) -> Iterator[str]:
    code, printed, errors = run(command, out, "first")
    if crash := crash_of(code, errors):
        yield crash
        return
    saddles, (totals,) = (
        read_table(out / name).rows for name in ("saddles.csv", "exploration.csv")
    )
    barriers = [row.number("barrier") for row in saddles]
    if (code == 0) != bool(saddles) or any(f"{one:.4f}" not in printed for one in barriers):
        yield "the exit code, the console and the table disagree"
    if barriers != sorted(barriers):
        yield "the saddles are out of order"
    if any(row.number("barrier") <= max(0, row.number("product_energy")) for row in saddles):
        yield "a minimum lies above its saddle"
    if totals.integer("calls") > int(command[command.index("--max-calls") + 1]):
        yield "the budget was exceeded"
    table = (out / "saddles.csv").read_bytes()
    if run(command, out, "again")[0] != code or (out / "saddles.csv").read_bytes() != table:
        yield "the rerun has another result"
    if read_table(out / "exploration.csv").rows[0].text("calls") != totals.text("calls"):
        yield "the rerun made a call"


COMMANDS = {
    "search": (faults, "run.csv", "outcome"),
    "explore": (exploring_faults, "exploration.csv", "saddles"),
    "minimize": (minimizing_faults, "minimum.csv", "outcome"),
}
"""For each, its check, and the file and column that give its result."""


def swept(name: str, command: list[str], folder: Path) -> list[str]:
    out, (check, file, column) = folder / f"{name}-{command[0]}", COMMANDS[command[0]]
    if not (done := out.with_name(f"{out.name}.faults")).exists():
        done.write_text("; ".join(check(command, out)))
    outcome = read_table(out / file).rows[0].text(column) if (out / file).exists() else ""
    words = (
        Path(word).name if word[0] == "/" else word for word in command[2:] if word != "--json"
    )
    return [out.name, " ".join(words), outcome, done.read_text()]


def load_libraries() -> None:
    import matplotlib.backends.backend_agg  # noqa: F401

    import saddlebench.cli.explore_command
    import saddlebench.cli.minimize_command
    import saddlebench.cli.rates_command
    import saddlebench.cli.search_command
    import saddlebench.engines.xtb
    import saddlebench.methods.dlgp  # noqa: F401
    from saddlebench.engines.isolation import IsolatedEngine

    IsolatedEngine.may_fork = os.environ.get("OMP_NUM_THREADS") == "1"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="only these structures")
    parser.add_argument("--out", type=Path, required=True, help="the same command resumes from it")
    parser.add_argument("--count", type=int, help="so many structures, drawn by the seed (all)")
    parser.add_argument("--smallest", action="store_true", help="go by size, and not by the seed")
    parser.add_argument("--only", choices=COMMANDS, help="only this command")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    cases = [
        c for c in (*molecules(args.out), *slabs(args.out)) if c.name in (args.names or [c.name])
    ]
    order = np.random.default_rng(args.seed).permutation(len(cases)).tolist()
    if args.smallest:
        order.sort(key=lambda index: cases[index].size)
    load_libraries()
    table, n_faults = csv.writer(sys.stdout, lineterminator="\n"), 0
    table.writerow(["structure", "options", "outcome", "faults"])
    for case in (cases[index] for index in order[: args.count]):
        makers = case.command, case.exploring, case.minimizing
        for command in filter(None, (make(args.seed) for make in makers)):
            if args.only in (None, command[0]):
                table.writerow(row := swept(case.name, command, args.out))
                n_faults += bool(row[-1])
    return int(n_faults > 0)


if __name__ == "__main__":
    sys.exit(main())
