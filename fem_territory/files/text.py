"""Text files as people save them. What is ambiguous is refused, never guessed."""

import codecs
import re
from pathlib import Path

from fem_territory.runtime.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet, document or zip archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet or document",
    b"\x1f\x8b": "compressed",
    b"{\\rtf": "rich text",
}
# The characters that the Windows code pages for Latin scripts have in common, such as é, ü and °.
_AGREED = "".join(
    letter
    for byte in range(128, 256)
    if (letter := bytes([byte]).decode("cp1252", "ignore"))
    and all(bytes([byte]).decode(page, "ignore") == letter for page in ("cp1250", "cp1254"))
)
# Three such bytes in a row are more likely a word in another script.
DOUBTFUL = re.compile(rf"[^\x00-\x7f{_AGREED}]|[^\x00-\x7f]{{3}}")
_STRING_OR_COMMENT = re.compile(
    r"""("{3}.*?"{3}|'{3}.*?'{3}|"(?:\\.|[^"\n])*"|'[^'\n]*')|#[^\n]*""", re.S
)
_ODD_SPACE = re.compile("[\xa0\u2000-\u200b\u202f\u3000]")
CODE_PAGE = (
    "is not UTF-8, and what it says depends on the Windows code page; save the file as UTF-8"
)


def read_text(path: Path, encoding: str | None = None) -> str:
    """The text of a file in which ``#`` starts a comment, with ``\\n`` for each line end.

    A byte-order mark overrules ``encoding``. With neither, the file is UTF-8 or UTF-16, or in a
    Windows code page provided that it does not matter which. No-break spaces outside quotation
    marks, which come with text copied from a page, become plain ones.
    """
    text, guessed = decoded(path, encoding)
    if guessed:
        bare = _STRING_OR_COMMENT.sub(lambda match: match[1] or "", text)
        for line, content in enumerate(bare.split("\n"), start=1):
            if DOUBTFUL.search(content):
                raise InputError(f"{path}, line {line}: {quoted(content.strip())} {CODE_PAGE}")
    if _ODD_SPACE.search(text):
        outside = re.compile(f"{_STRING_OR_COMMENT.pattern}|({_ODD_SPACE.pattern})", re.S)
        text = outside.sub(lambda match: " " if match[2] else match[0], text)
    return text


def marked_encoding(data: bytes, given: str | None = None) -> str | None:
    """The encoding that a byte-order mark names, else the one given, else UTF-16 if it shows."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), given)
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if encoding is None and abs(even - odd) > min(len(data), 4096) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return encoding


def decoded(path: Path, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its code page was guessed."""
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}); check the name") from None
    for magic, kind in _NOT_TEXT.items():
        if data.startswith(magic):
            raise InputError(f"{path} is {kind}; save it as plain text (a table as CSV)")
    encoding, guessed = marked_encoding(data, encoding), False
    try:
        text = data.decode(encoding or "utf-8")
    except (LookupError, ValueError) as error:
        if not isinstance(error, UnicodeError):
            raise InputError(
                f'{path}: {encoding!r} is not an encoding; give one such as "cp1252"'
            ) from None
        if encoding is not None:
            raise InputError(f"{path} is not valid {encoding}; save it again as UTF-8") from None
        text, guessed = data.decode("cp1252", "replace"), True
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save it as plain text in UTF-8")
    if "\r" in text:
        text = re.sub(r"\r*\n|\r", "\n", text)
    if text.startswith("```"):  # Pasted from a page, with its fence. The lines keep their numbers.
        text = re.sub(r"(?m)^```\w* *$", "", text)
    return text, guessed


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")
