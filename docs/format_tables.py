"""The table of refused formats in formats.md, from the table by which files are read."""

from saddlebench.structures.formats.known import FORMATS, PLAIN_FILE


def refused_formats() -> list[list[str]]:
    refused = [known for known in FORMATS if not known.reader]
    advice = sorted(
        {known.instead for known in refused}, key=lambda text: (text == PLAIN_FILE, text)
    )
    rows = [[", ".join(k.name for k in refused if k.instead == text), text] for text in advice]
    return [["Refused by name", "Give instead"], *rows]


FORMAT_TABLES = {"refused": refused_formats}
