"""The text of a .geo file, made fit to hand to Gmsh."""

import itertools
import re
from dataclasses import dataclass, field
from pathlib import Path

from fem_territory.domain.gmsh_text import decoded, plain_spaces, text_of
from fem_territory.runtime.errors import InputError

STRING = r""""[^"]*"|'[^']*'"""
_LONGEST = 1000  # In bytes. Gmsh reads the end of a longer string as code.
_INCLUDE = rf"\bInclude\s*(?P<file>{STRING})\s*;"
_WRITING = rf"\b(?P<writes>Save|Print)\b(?!\s*[.=])(?:{STRING}|[^;\"'])++;"
_BRACKETS = r"\((?:[^()]|\((?:[^()]|\((?:[^()]|\([^()]*\))*+\))*+\))*+\)"
# What starts a program, writes a file, or reads one that might do either.
_REFUSED = re.compile(
    r"(?<![A-Za-z_])((?:NonBlocking)?System(?:Call)?|OnelabRun|ExternalProcess|CommandLine|Solver"
    r"|Plugin|Include|Merge(?:WithBoundingBox)?|ShapeFromFile|Save|Print(?!\s*\.)|SetName|NewModel"
    r"|DeleteFile|RenameFile|CreateDir|SendToServer|Sleep)\b"
    rf"""|\.\s*(\w+FileName)\b|\b(Printf)\b(?!\s*{_BRACKETS}\s*;)[^;]*\)\s*>|["']"""
)
_MACRO = rf"\b(Macro|Function|Call)\s+(?:(\w++)(?!\s*[(\[])|((?:{STRING}|[^;\n\"'])+))"
_RUNS = itertools.count()


@dataclass
class Script:
    """Code without comments, and the file and line that each of its lines came from."""

    text: str = ""
    places: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def line_ends(text: str) -> str:
    return " " + "\n" * text.count("\n")


def script_of(path: Path, including: tuple[Path, ...] = ()) -> Script:
    """The script with included files put in place, and nothing that acts on the machine."""
    if path in including:
        raise InputError(f"{path.name} includes itself; remove that line")
    script = Script()

    def cleaned(match: re.Match[str]) -> str:
        if match[1]:
            return match[1][0] + decoded(match[1][1:-1], path.name, script.notes) + match[1][0]
        return plain_spaces(match[2]) if match[2] else line_ends(match[0])

    text = re.sub(rf"(?s)({STRING})|//[^\n]*|/\*.*?\*/|([^\0-\x7f])", cleaned, text_of(path))
    text = re.sub(rf"{STRING}|{_WRITING}", lambda m: line_ends(m[0]) if m["writes"] else m[0], text)
    _check(text, path.name, included=bool(including))

    def add(start: int, end: int) -> None:
        first = text.count("\n", 0, start) + 1
        lines = range(first, first + text.count("\n", start, end) + 1)
        script.text += text[start:end] + "\n"
        script.places += [f"{path.name}, line {line}" for line in lines]

    done = 0
    for match in re.finditer(rf"{STRING}|{_INCLUDE}", text):
        if match["file"]:
            add(done, match.start())
            file = path.parent / match["file"][1:-1].replace("\\", "/")
            inner = script_of(file.resolve(), (*including, path))
            # Line ends must stay: Gmsh finds its way back into a loop or a macro by them.
            script.text += inner.text
            script.places += inner.places
            script.notes += inner.notes
            done = match.end()
    add(done, len(text))
    return script


def with_new_macros(text: str) -> str:
    """Gmsh keeps macros for the life of the process, and will not have one defined again."""
    prefix = f"run{next(_RUNS)}_"

    def renamed(match: re.Match[str]) -> str:
        if match[3]:  # A name that is computed.
            return f'{match[1]} StrCat("{prefix}", {match[3]})'
        return f"{match[1]} {prefix}{match[2]}" if match[2] else match[0]

    return re.sub(rf"{STRING}|{_MACRO}", renamed, text)


def _check(text: str, name: str, included: bool) -> None:
    def blank(match: re.Match[str]) -> str:
        return match[0] if len(match[0].encode()) > _LONGEST else line_ends(match[0])

    bare = re.sub(rf"{STRING}|{_INCLUDE}", blank, text)
    # A command may follow a number without a space, but not a digit within a name.
    bare = re.sub(r"(?<![\w.])[A-Za-z_]\w*", lambda name: re.sub(r"\d", "_", name[0]), bare)

    def fault(found: re.Match[str], problem: str) -> InputError:
        return InputError(f"{name}, line {bare.count('\n', 0, found.start()) + 1}: {problem}")

    if found := _REFUSED.search(bare):
        if not found.lastindex:
            raise fault(
                found, f"a quotation mark is not closed within {_LONGEST} bytes; correct that line"
            )
        raise fault(
            found,
            f"{found[found.lastindex]} is refused, as a region has no need to run programs or use "
            "other files; remove it, or mesh the file in Gmsh and give the .msh",
        )
    if included and (found := re.search(r"\bAbort\b", bare)):
        raise fault(found, "Abort is refused in an included file; remove it")
    if found := re.search(r"[^\0-\x7f]", bare):
        raise fault(found, f"Gmsh cannot read {found[0]!r} outside quotation marks; retype it")
