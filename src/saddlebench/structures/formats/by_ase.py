"""The formats that are left to ASE."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from ase import Atoms

from saddlebench.errors import InputError
from saddlebench.structures.calculators import calculator_parameters
from saddlebench.structures.checks import out_of_its_box
from saddlebench.structures.electrons import STATE_KEYS, Unknown
from saddlebench.structures.formats.frame import Frame
from saddlebench.structures.formats.known import PLAIN_FILE


@contextmanager
def _clean_copy(content: str | bytes, name: str) -> Iterator[Path]:
    """Yield a scratch copy, since ASE tells formats by name and reads only clean text."""
    if isinstance(content, str):  # ASCII reads in every locale, and only comments lose by it
        content = f"{content.rstrip()}\n".encode("ascii", "replace")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, name).write_bytes(content)
        yield Path(folder, name)


def ase_images(content: str | bytes, name: str) -> list[Atoms]:
    from ase.io import iread
    from ase.io.formats import UnknownFileTypeError

    with _clean_copy(content, name) as copy:
        try:
            return list(iread(copy, do_not_split_by_at_sign=True))
        except UnknownFileTypeError:
            raise InputError(
                "The name does not tell the format. Use the format's usual ending, such as .xyz, "
                ".gjf, .sdf or .vasp; `ase info --formats` lists more."
            ) from None
        except Exception as error:  # each of ASE's readers fails in its own way
            raise InputError(
                f"ASE cannot read it ({type(error).__name__}: {error}). Give {PLAIN_FILE}."
            ) from None


def energy_of(image: Atoms) -> float | None:
    return getattr(image.calc, "results", {}).get("energy")


def read_with_ase(content: str | bytes, path: Path) -> list[Frame]:
    return [Frame(image.copy, energy_of(image)) for image in ase_images(content, path.name)]


def read_unlisted(content: str | bytes, path: Path) -> list[Frame]:
    """Of a format outside our table, ASE may drop what the file says of its state or its atoms."""
    text = content if isinstance(content, str) else content.decode("latin-1")

    def build(image: Atoms) -> Atoms:
        atoms = image.copy()
        fixing = re.search(r"(?i)constrain|fr(ee|o)ze|\bi?(at)?fix", text)
        if fixing and not atoms.constraints:
            raise InputError(f"It mentions {fixing[0]!r}, which ASE drops. Give {PLAIN_FILE}.")
        for name, rule in (("charge", "charg"), ("multiplicity", r"spin|\bmult|unpaired")):
            if found := re.search(rf"(?i)\w*({rule})\w*", text):
                atoms.info.setdefault(name, Unknown(f"It mentions {found[0]!r}, which is not read"))
        return atoms

    return [Frame(partial(build, one), energy_of(one)) for one in ase_images(content, path.name)]


def read_eon(text: str, path: Path) -> list[Frame]:
    def build(image: Atoms) -> Atoms:
        image.pbc = True  # periodic in eOn, though ASE does not mark it so
        return out_of_its_box(image) or image

    return [Frame(partial(build, image)) for image in ase_images(text, path.name)]


def read_from_ase(content: str | bytes, path: Path) -> list[Frame]:
    """ASE's own files also keep the state in a database's keys and a calculator's parameters."""
    if path.suffix.lower() == ".traj":
        found = [(one, calculator_parameters(one.calc)) for one in ase_images(content, path.name)]
    else:
        from ase.db import connect

        with _clean_copy(content, "rows.json" if isinstance(content, str) else "rows.db") as copy:
            found = [
                (row.toatoms(), {**row.get("calculator_parameters", {}), **row.key_value_pairs})
                for row in connect(copy, use_lock_file=False).select()
            ]
    for image, beside in found:
        if not image.info.keys() & {*STATE_KEYS}:  # a calculator's `spin` may be 2S or 2S+1
            image.info |= {key: beside[key] for key in beside.keys() & {*STATE_KEYS} - {"spin"}}
    return [Frame(image.copy, energy_of(image)) for image, _ in found]
