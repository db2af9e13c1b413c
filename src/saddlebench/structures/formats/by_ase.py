"""Every other format that ASE knows."""

import tempfile
from pathlib import Path

from saddlebench.errors import InputError
from saddlebench.structures.formats.frame import Frame


def read_with_ase(content: str | bytes, path: Path) -> list[Frame]:
    """ASE tells formats by name and reads only clean text, so it gets a clean copy."""
    from ase.io import iread
    from ase.io.formats import UnknownFileTypeError

    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, path.name)
        if isinstance(content, str):  # ASCII reads in every locale, and only comments lose by it
            content = f"{content.rstrip()}\n".encode("ascii", "replace")
        copy.write_bytes(content)
        try:
            images = list(iread(copy, do_not_split_by_at_sign=True))
        except UnknownFileTypeError:
            raise InputError(
                "The name does not tell the format. Use the format's usual ending, such as .xyz, "
                ".gjf, .sdf or .vasp; `ase info --formats` lists more."
            ) from None
        except Exception as error:  # each of ASE's readers fails in its own way
            raise InputError(f"ASE cannot read it ({type(error).__name__}: {error}).") from None
    return [Frame(image.copy, getattr(image.calc, "results", {}).get("energy")) for image in images]
