"""Reading a file's bytes and text, in whichever encoding an editor or a spreadsheet saved it."""

import importlib
import io
from pathlib import Path

from saddlebench.errors import InputError

MAX_FILE_BYTES = 200 * 10**6
_PACKERS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}
_DOS_END_OF_FILE = "\x1a"


def read_text(path: str | Path) -> str:
    return decode_text(read_bytes(path), path)


def decode_text(data: bytes, path: str | Path) -> str:
    """Return the text with `\\n` line ends and no byte-order mark. `path` is for the error."""
    from bs4 import UnicodeDammit  # slow to import, and a search from Python may read no file

    decoded = data and UnicodeDammit(data, user_encodings=["utf-8", "windows-1252"]).unicode_markup
    text = (decoded or "").lstrip("\ufeff").rstrip(_DOS_END_OF_FILE + "\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text in UTF-8.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: str | Path) -> bytes:
    """Return a file's content, or raise InputError if it is missing, unreadable or too large."""
    try:
        with Path(path).open("rb") as stream:
            data = stream.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist.") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder, not a file.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_FILE_BYTES // 10**6} MB.")
    return data


def read_unpacked(path: Path) -> tuple[bytes, Path]:
    """Return a file's content and name, both as they are without any compression."""
    data, packer = read_bytes(path), _PACKERS.get(path.suffix.lower())
    if packer is None:
        return data, path
    try:
        with importlib.import_module(packer).open(io.BytesIO(data)) as stream:
            data = stream.read(MAX_FILE_BYTES + 1)
    except Exception as error:  # each packer has errors of its own
        raise InputError(f"{path} cannot be unpacked: {error}.") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path} unpacks to more than the limit of {MAX_FILE_BYTES // 10**6} MB.")
    return data, path.with_suffix("")
