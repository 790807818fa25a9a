"""The columns beside the place of a fix: that which names its animal, and those which flag it."""

import re
import unicodedata

import numpy as np

from fem_territory.files.numerals import MISSING
from fem_territory.files.table import TextTable
from fem_territory.runtime.errors import InputError, first_few, suggestion
from fem_territory.scenario.sources import Relocations

# A Shapefile cuts the names of its fields to ten letters, and numbers those that are then alike:
# Movebank's individual-taxon-canonical-name and individual-local-identifier, in either order.
_CUT = ("individu_2", "individu_1", "individual")
_MOVEBANK = "individual-local-identifier"
_SURE = (_MOVEBANK, "animal id", "animal", "individual id", "ind ident", *_CUT[:2])
_ANIMAL = (*_SURE[:4], *_CUT, "id", "name", "ind ident")
_STAND_INS = ("tag-local-identifier", "collar id", "pack", "tag ident", "tag-local-")
_NO_ANIMAL = frozenset(["NA", "N/A", "n/a", "#N/A", "NULL", "null", "NaN", "nan"])

_OUTLIER = (
    *("manually-marked-outlier", "algorithm-marked-outlier", "import-marked-outlier"),
    *("manually_m", "algorithm_", "import_mar", "marked outlier", "outlier"),
)
_VISIBLE, _VALID = "visible", "manually-marked-valid"
_FLAGS = {
    **dict.fromkeys(("true", "t", "1", "yes", "y", "x", "ja", "oui", "si", "sí", "sim"), True),
    **dict.fromkeys(("wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar"), True),
    **dict.fromkeys(("false", "f", "0", "no", "n", "nein", "nee", "non", "não"), False),
    **dict.fromkeys(("falsch", "faux", "falso", "onwaar"), False),
    **dict.fromkeys(MISSING, None),
}


def fields_of(source: Relocations) -> tuple[str, ...]:
    return (*([source.id] if source.id else _ANIMAL + _STAND_INS), _VISIBLE, _VALID, *_OUTLIER)


def tidied(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).replace("\u200b", "").split())


def names_of(cells: list[str]) -> dict[str, str]:
    """The animal that each cell names, or "" for none."""
    return {cell: "" if cell in _NO_ANIMAL else tidied(cell) for cell in dict.fromkeys(cells)}


def animal_column(table: TextTable, source: Relocations, key: str, notes: list[str]) -> int:
    """The first likely column that tells animals apart, with a note if another might be meant."""
    if source.id:
        return table.column(source.id)
    name = source.file.name
    alias = {k: one for one in _ANIMAL + _STAND_INS for k in table.find_all(one)}
    if not alias:
        raise InputError(
            f"{key}.id: no column of {name} is known to name the animal; "
            f"{suggestion('', filter(None, table.header))}"
        )
    cells = {k: [row[k] for row in table.rows] for k in alias}
    cells = {k: list(map(names_of(own).__getitem__, own)) for k, own in cells.items()}
    names = {k: set(cells[k]) - {""} for k in alias}
    # A GIS numbers its features, often under "id", or fills that with zeros.
    columns = [k for k in alias if not len(set(cells[k])) == len(table) > 2]
    if not columns:
        raise InputError(
            f"{key}.id: column {table.header[next(iter(alias))]!r} of {name} differs in every "
            "row, like a row number; name the column of animals"
        )
    columns = [k for k in columns if names[k] - {"0"}] or columns
    if source.file.suffix.lower() in (".kml", ".kmz"):  # There, "id" is a mark for programs.
        columns = [k for k in columns if alias[k] != "id"] or columns
    listed = {tidied(animal) for group in (source.groups or {}).values() for animal in group}
    columns = [k for k in columns if listed <= names[k]] or columns
    if alias[columns[0]] == _MOVEBANK:
        return columns[0]
    if cut := [k for k in columns if alias[k] in _CUT]:
        finest = max(cut, key=lambda k: len(names[k]))
        columns = [k for k in columns if k == finest or k not in cut]
    proper = [k for k in columns if alias[k] in _ANIMAL]
    if any(alias[k] in _SURE or len(names[k]) > 1 for k in proper):
        columns = proper  # One animal may wear two collars.
    taken = next((k for k in columns if len(names[k]) > 1), columns[0])

    def differs(k: int) -> bool:
        pairs = set(zip(cells[k], cells[taken], strict=True))
        return len(pairs) > min(len(set(cells[k])), len(set(cells[taken])))

    if rivals := [repr(table.header[k]) for k in columns if differs(k)]:
        notes.append(
            f"{key}: took the animals from column {table.header[taken]!r} of {name}; "
            f"{first_few(rivals)} would group the fixes otherwise. To choose, give id."
        )
    return taken


def flagged(table: TextTable, key: str, notes: list[str]) -> np.ndarray:
    """Movebank's rule: any mark as an outlier hides a fix, unless it is also marked as valid."""

    def marked(name: str, value: bool) -> np.ndarray:
        none = np.zeros(len(table), dtype=bool)
        if (column := table.find(name)) is None or len(table.header[column]) < len(name) == 10:
            return none
        spelt = {row[column] for row in table.rows}
        plain = {cell: re.sub(r"(?<=\d)[.,]0+$", "", cell.lower()) for cell in spelt}
        cells = [plain[row[column]] for row in table.rows]
        # To Access, −1 is true. Beside 1, it could be either.
        flags = _FLAGS if "1" in plain.values() else {**_FLAGS, "-1": True}
        if odd := [row for row, cell in enumerate(cells) if cell not in flags]:
            if name == _VISIBLE or "-" in name:
                raise table.fault(odd[0], column, "is not a flag; write true or false")
            # A short name may mean something else, such as a score.
            scores = any(re.fullmatch(r"[-\d.,e]+", cells[row]) for row in odd)
            notes.append(
                f"{key}: column {table.header[column]!r} has {table.rows[odd[0]][column]!r} at "
                f"{table.unit} {table.lines[odd[0]]}, which is neither true nor false; "
                f"{'the column is not used' if scores else 'such a cell hides no fix'}."
            )
            if scores:
                return none
        return np.array([flags.get(cell) is value for cell in cells])

    outlier = np.any([marked(name, True) for name in _OUTLIER], axis=0)
    return marked(_VISIBLE, False) | (outlier & ~marked(_VALID, True))
