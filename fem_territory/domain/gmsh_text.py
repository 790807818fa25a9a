"""The text of Gmsh's files. They declare no encoding, and it matters only within names."""

import re
from pathlib import Path

from fem_territory.files.text import marked_encoding, read_text
from fem_territory.runtime.errors import InputError


def bytes_of(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}); check the name") from None


def text_of(path: Path) -> str:
    """The text, in which bytes that are not UTF-8 stand as surrogates until `decoded`."""
    data = bytes_of(path)
    text = data.decode(errors="surrogateescape")
    if b"\0" in data or not re.search("[\udc80-\udcff]", text):
        return read_text(path, marked_encoding(data) or "utf-8")
    return re.sub(r"\r*\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def plain_spaces(text: str) -> str:
    """Without the no-break spaces that come with text copied from a page."""
    return re.sub("[\xa0\udca0\u2000-\u200b\u202f\u3000]", " ", text)


def decoded(name: str, file: str, notes: list[str]) -> str:
    """A name in UTF-8, or else in the Western code page, with a note if that is a guess."""
    data = name.encode(errors="surrogateescape")
    try:
        return data.decode()
    except UnicodeError:
        name = data.decode("cp1252", "replace")
    # Three such bytes in a row are more likely a word in another script.
    if name != data.decode("cp1250", "replace") or re.search(rb"[\x80-\xff]{3}", data):
        notes.append(
            f"{file} is not UTF-8, so a name in it was read as {name!r}; "
            "if that is wrong, save the file as UTF-8."
        )
    return name
