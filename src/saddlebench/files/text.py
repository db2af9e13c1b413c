"""Text in whichever encoding an editor or a spreadsheet saved it."""

import codecs
import importlib
import io
from pathlib import Path

from saddlebench.errors import InputError

MAX_FILE_BYTES = 200 * 10**6

# UTF-32 first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_PACKERS = {".gz": "gzip", ".bz2": "bz2", ".xz": "lzma"}
_DOS_END_OF_FILE = "\x1a"


def read_text(path: str | Path) -> str:
    """Return a file's text with `\\n` line ends and no byte-order mark.

    Reads UTF-8, UTF-16 and UTF-32; anything else is taken as Windows-1252.
    """
    return decode_text(read_bytes(path), path)


def decode_text(data: bytes, path: str | Path) -> str:
    try:
        text = _decode(data)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path} is not valid {error.encoding} text at byte {error.start}. Save it as UTF-8."
        ) from None
    text = text.lstrip("\ufeff").rstrip(_DOS_END_OF_FILE + "\0")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text in UTF-8.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: str | Path) -> bytes:
    """Return a file's content, or raise InputError if it is missing, unreadable or too large."""
    try:
        too_large = Path(path).stat().st_size > MAX_FILE_BYTES
        with Path(path).open("rb") as stream:
            data = b"" if too_large else stream.read(MAX_FILE_BYTES + 1)  # a pipe has no size
    except FileNotFoundError:
        raise InputError(f"{path} does not exist.") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder, not a file.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if too_large or len(data) > MAX_FILE_BYTES:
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


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    # Without a mark, mostly-ASCII UTF-16 shows as a zero in every second byte.
    head = data[:2000]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros):
            return data.decode(encoding)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")
