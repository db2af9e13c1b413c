"""`saddlebench supplement`: the supporting information of finished jobs."""

import argparse
from pathlib import Path

from saddlebench.kinetics.supplement import write_supplement
from saddlebench.results.profile_file import read_profile


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folders", nargs="+", type=Path, metavar="FOLDER", help="of a search or a minimisation")
    add("--out", type=Path, metavar="DIR", help="for supplement.md and supplement/ (the first)")


def run(args: argparse.Namespace) -> int:
    file = (args.out or args.folders[0]) / "supplement.md"
    count = write_supplement(list(map(read_profile, args.folders)), file)
    print(f"Wrote {file}, with the methods and {count} structures")
    print(f"Their Hessians and normal modes are in {file.with_suffix('')}/")
    return 0
