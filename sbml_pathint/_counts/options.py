"""The options of `read_counts`, checked against each other."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from sbml_pathint._base import ArgumentError
from sbml_pathint._counts.values import folded, shown

HEADINGS = "headings"
"""The value of `time` which says that the heading of each column is its time."""

_TEXT_OPTIONS = ("header", "sep", "decimal", "encoding")
TABLE_OPTIONS = ("columns", "weights", "histogram", "long", "sheet", *_TEXT_OPTIONS)
"""The options that mean nothing for a matrix with lists of genes and cells."""

_CHOICES: dict[str, tuple[object, ...]] = {
    "genes": (None, "rows", "columns"),
    "histogram": (False, True, "count,cells", "cells,count", "cells"),
    "header": (None, True, False),
    "decimal": (None, ".", ","),
}


@dataclass(frozen=True)
class ReadOptions:
    """The options of one call hold what the readers need to know. `read_counts` documents each of them.

    `time` and `capture` are kept here only if they are names. Numbers are attached after reading.
    """

    genes: str | None
    columns: tuple[str, ...]
    layers: tuple[str, ...]
    select: tuple[str, ...]
    annotations: tuple[str, ...]
    filters: tuple[str, ...]
    """The columns that are no counts if the source has them, such as those that `where` looks at."""
    long: tuple[str, ...]
    gene_names: str | None
    sheet: str | None
    histogram: bool | str
    weights: str | None
    time: str | None
    time_given: bool
    """Whether a time is given in any form. If not, a column called "time" is used."""
    capture: str | None
    name: str | None
    header: bool | None
    sep: str | None
    decimal: str | None
    encoding: str | None

    def __post_init__(self) -> None:
        """Raise an error if an option has an invalid value, or contradicts another."""
        for option, choices in _CHOICES.items():
            value = getattr(self, option)
            if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
                raise ArgumentError(f"`{option}` is {shown(value)}. Choose from {', '.join(map(repr, choices))}.")
        is_character = isinstance(self.sep, str) and len(self.sep) == 1 and self.sep not in '"\r\n\0'
        if self.sep is not None and not is_character:
            raise ArgumentError(f"`sep` must be one character, such as ';', not {self.sep!r}.")
        for option in ("weights", "name", "gene_names", "sheet"):
            value = getattr(self, option)
            if value is not None and not (isinstance(value, str) and value):
                raise ArgumentError(f"`{option}` must be a name, not {shown(value)}.")
        if self.genes == "rows":
            self.refuse("genes='rows'", "columns", "weights")
        if self.histogram:
            self.refuse("`histogram`", "genes", "columns", "weights")
            self.refuse("`histogram`; use `columns` and `weights`", "time", "capture")
        if self.long:
            self.refuse("`long`", "genes", "columns", "weights", "histogram", "gene_names")
            if len(self.long) < 3:
                raise ArgumentError("`long` takes the columns of the cell, the gene and the count, in that order.")

    @property
    def per_cell(self) -> dict[str, str]:
        """The column or row that is named for each of time, capture and weights."""
        return {option: name for option in ("time", "capture", "weights") if (name := getattr(self, option))}

    @property
    def named_columns(self) -> list[str]:
        """The columns that the options name as counts, or as the time, efficiency or weight of the cells."""
        return [*self.columns, *self.select, *self.long, *self.per_cell.values()]

    @property
    def named_annotations(self) -> set[str]:
        """The columns or rows that `annotations` or `where` shows not to be counts, as `folded` spells them."""
        return {folded(name) for name in (*self.annotations, *self.filters)}

    def leaving_out(self, later: Iterable[str]) -> "ReadOptions":
        """Return the options for a source that need not have these annotations, since they are added after reading."""
        names = set(map(folded, later))
        added = tuple(name for name in (*self.annotations, *self.per_cell.values()) if folded(name) in names)
        return replace(
            self,
            annotations=tuple(name for name in self.annotations if name not in added),
            filters=(*self.filters, *added),
            time=None if self.time in added else self.time,
            capture=None if self.capture in added else self.capture,
        )

    def refuse(self, context: str, *options: str) -> None:
        """Raise an error if one of these options is given. `context` says what rules them out."""
        for option in options:
            if getattr(self, option) not in ((False,) if option == "histogram" else (None, ())):
                raise ArgumentError(f"`{option}` cannot be used with {context}. Leave it out.")

    def refuse_layers(self) -> None:
        """Raise an error if layers are asked of a source that has none."""
        self.refuse("a source that is not AnnData, a loom or Matrix Market", "layers")

    def refuse_file_options(self) -> None:
        """Raise an error if a DataFrame or an array comes with an option that only files have."""
        self.refuse_layers()
        self.refuse("a source that is not a text file", "sheet", *_TEXT_OPTIONS)


def as_names(option: str, value: object, most: int, least: int = 1) -> tuple[str, ...]:
    """Return an option that takes one name or several as a tuple, which is empty for None."""
    if value is None:
        return ()
    names = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
    if not least <= len(names) <= most or not all(isinstance(name, str) for name in names):
        more = "or two for two species observed jointly" if most == 2 else "or a list of names"
        raise ArgumentError(f"`{option}` takes a name as text, {more}, not {shown(value)}.")
    return tuple(map(str, names))
