"""The tables of formats.md, from the table by which files are read."""

from saddlebench.structures.formats.known import FACTS, FORMATS, PLAIN_FILE, Format


def _row(known: Format) -> list[str]:
    endings = " ".join(f"`{name}`" for name in (*known.suffixes, *known.names))
    read = (FACTS[fact] + f" ({how})" * bool(how) for fact, how in known.reads.items())
    refused = (rule if isinstance(rule, str) else rule[0] for rule in known.refuses.values())
    return [f"{known.name} {endings}".strip(), ", ".join(read), "; ".join(refused)]


def read_formats() -> list[list[str]]:
    rows = sorted(
        (_row(known) for known in FORMATS if known.reader), key=lambda row: row[0].lower()
    )
    return [["Format", "Read besides the geometry", "Refused"], *rows]


def refused_formats() -> list[list[str]]:
    refused = [known for known in FORMATS if not known.reader]
    advice = sorted(
        {known.instead for known in refused}, key=lambda text: (text == PLAIN_FILE, text)
    )
    rows = [[", ".join(k.name for k in refused if k.instead == text), text] for text in advice]
    return [["Refused by name", "Give instead"], *rows]


FORMAT_TABLES = {"read": read_formats, "refused": refused_formats}
