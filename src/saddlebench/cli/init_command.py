"""`saddlebench init`: a small benchmark to edit."""

import argparse
import shlex
from pathlib import Path

from saddlebench.datasets.samples import BUILTIN_SHEET
from saddlebench.errors import InputError
from saddlebench.files.writing import write_atomically

_EXAMPLES = ("hcn_isomerisation", "methoxy_shift", "acetaldehyde", "vinyl_alcohol")
_SHEET = """\
name,file,charge,multiplicity,reference_energy,product
hcn_isomerisation,structures/hcn_isomerisation.xyz,0,1,,
methoxy_shift,structures/methoxy_shift.xyz,0,2,,
keto_enol,structures/acetaldehyde.xyz,0,1,,structures/vinyl_alcohol.xyz
"""
_CONFIG = """\
name: mine  # the results go to results/mine/
surface: hf/3-21g  # or b3lyp/6-31g*, nwchem:hf/3-21g, gfn2, emt, module:factory
systems:
  source: samples.csv  # or a folder of structures, builtin, sella
methods:  # `saddlebench methods` lists them with their parameters
  otgpd:
  dlgp:
  # my_method:
  #   method: my_method.py:MyMethod
  #   parameters: {step: 0.1}
seeds: [0]
search:
  fmax: 0.01  # eV/Å
  max_seconds: 14400
  verify: true  # check each result with a true Hessian
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR")


def run(args: argparse.Namespace) -> int:
    files = {"config.yaml": _CONFIG, "samples.csv": _SHEET}
    for name in _EXAMPLES:
        files[f"structures/{name}.xyz"] = BUILTIN_SHEET.with_name(f"{name}.xyz").read_text()
    try:
        for name in files:
            if (args.folder / name).exists():
                raise InputError(f"{args.folder / name} exists already, so nothing was written.")
        for name, content in files.items():
            write_atomically(args.folder / name, content)
    except OSError as problem:
        raise InputError(f"Cannot write into {args.folder}: {problem.strerror}.") from None
    print(f"Edit config.yaml and samples.csv in {args.folder}, then:")
    print(f"  cd {shlex.quote(str(args.folder))} && saddlebench run")
    return 0
