"""What each key of a settings table means and takes, for the designer and for the reference.

A key's meaning is the string on the line after its field. It is read from the source when it is
first asked for, so that a session doesn't pay for it.
"""

import ast
import inspect
import math
import re
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from closedloop.built_in import BIOMARKERS, STRATEGIES, biomarker_class, strategy_class
from closedloop.protocol.base import Table
from closedloop.protocol.tables.biomarkers import SHARED_BIOMARKER_KEYS, Biomarker
from closedloop.protocol.tables.stimulation import SHARED_STRATEGY_KEYS, StimulationBlock

# A "list" has any number of entries, and a "fixed" one has as many as it has parts. "named" is a
# table whose keys the user chooses.
Form = Literal[
    "number",
    "integer",
    "text",
    "flag",
    "choice",
    "list",
    "fixed",
    "named",
    "table",
    "either",
    "any",
]
_PLAIN: dict[Any, Form] = {float: "number", int: "integer", str: "text", bool: "flag"}
_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}
_NOUNS = {"number": "a number", "integer": "a whole number", "text": "text", "any": "any value"}


@dataclass(frozen=True)
class Takes:
    """The values that a key takes. As a string it says so in words."""

    form: Form
    parts: tuple["Takes", ...] = ()  # a list's or a table's entries, or the alternatives
    choices: tuple[Any, ...] = ()
    bounds: tuple[tuple[str, float], ...] = ()  # such as ("ge", 0)
    table: type[Table] | None = None

    @property
    def tables(self) -> tuple[type[Table], ...]:
        """The tables that it is, or that it holds."""
        return (self.table,) if self.table else sum((part.tables for part in self.parts), ())

    @property
    def words(self) -> tuple[Any, ...]:
        """The fixed values among those that it takes."""
        alternatives = self.parts if self.form == "either" else ()
        return sum((part.words for part in alternatives), self.choices)

    def __str__(self) -> str:
        match self.form:
            case "flag":
                return "true or false"
            case "choice":
                return _any_of(f'"{c}"' if isinstance(c, str) else str(c) for c in self.choices)
            case "either":
                return ", or ".join(dict.fromkeys(map(str, self.parts)))
            case "table":
                return "a table"
            case "named":
                return f"a table of names, each with {self.parts[0]}"
            case "list" | "fixed":
                count = f" of {len(self.parts)}" * (self.form == "fixed")
                if len(set(self.parts)) == 1 and (noun := _NOUNS.get(self.parts[0].form)):
                    plural = f"{noun.removeprefix('a ')}s"
                    return f"a list{count or ' of'} {str(self.parts[0]).replace(noun, plural, 1)}"
                if len(set(self.parts)) > 1:
                    return f"a list{count}: {', then '.join(map(str, self.parts))}"
                return f"a list{count}, each {self.parts[0]}"
        limits = dict(self.bounds)
        if limits.keys() == {"ge", "le"}:
            return f"{_NOUNS[self.form]} from {limits['ge']:.10g} to {limits['le']:.10g}"
        said = [f"{word} {limits[name]:.10g}" for name, word in _BOUNDS.items() if name in limits]
        return f"{_NOUNS[self.form]} {'of ' * ('ge' in limits)}{' and '.join(said)}".strip()


@dataclass(frozen=True)
class TableKey:
    """One key of a table. `default` is None if it has none, or is `required`."""

    name: str
    meaning: str
    takes: Takes
    default: Any
    required: bool

    @property
    def hint(self) -> str:
        """The first sentence of its meaning."""
        return re.split(r"(?<=[.?])(?<!et al\.)\s+(?=[A-Z`\"])", self.meaning, maxsplit=1)[0]


@cache
def keys_of(table: type[Table]) -> dict[str, TableKey]:
    """Return a table's keys by name. Of a kind, these are only the keys that it reads."""
    meanings: dict[str, str] = {}
    for owner in reversed(table.__mro__):
        if issubclass(owner, Table):
            meanings |= _meanings(owner)
    idle = _idle_keys(table)
    return {
        name: TableKey(
            name,
            meanings.get(name, ""),
            _takes(field.annotation, field.metadata),
            None if field.is_required() else field.get_default(call_default_factory=True),
            field.is_required() or name in getattr(table, "requires", ()),
        )
        for name, field in table.model_fields.items()
        if name not in idle
    }


def about(table: type[Table]) -> str:
    """Return what a table or a kind is: the first paragraph of its docstring."""
    return " ".join(inspect.cleandoc(table.__doc__ or "").split("\n\n")[0].split())


def kinds_of(table: type[Table]) -> tuple[str, dict[str, type[Table]]]:
    """Return the key that names a table's kind, and the bundled kinds. Most tables have neither."""
    if issubclass(table, Biomarker):
        return "kind", {name: biomarker_class(name) for name in BIOMARKERS}
    if issubclass(table, StimulationBlock):
        return "strategy", {name: strategy_class(name) for name in STRATEGIES}
    return "", {}


def table_for(takes: Takes, values: Mapping[str, Any]) -> type[Table] | None:
    """Return the class that describes these values: that of their kind, if they have one."""
    tables = takes.tables
    if len(tables) > 1:
        tables = tuple(t for t in tables if values.get("kind") in keys_of(t)["kind"].takes.words)
    if not tables:
        return None
    if not (naming := kinds_of(table := tables[0])[0]):
        return table
    class_of = biomarker_class if issubclass(table, Biomarker) else strategy_class
    kind: type[Table] = class_of(str(values.get(naming, table.model_fields[naming].default)))
    return kind


def _idle_keys(table: type[Table]) -> frozenset[str]:
    if table in (Biomarker, StimulationBlock):
        return frozenset()
    if issubclass(table, Biomarker):
        places = ("roi", "rois", "channels", "weights", "inverse")
        unused = ("rois",) * (table.most_places == 1) + places * (table.most_places == 0)
        unused += ("weights",) * (table.most_places > 1)
        unused += ("roi", "inverse") * bool(table.wave)
        unused += ("roi",) * (
            table.most_places > 1 and not table.model_construct(roi="").spans_nodes
        )
        unused += ("spatial_filter", "between") * (
            table.most_places != 1 or "band_hz" not in table.reads
        )
        return SHARED_BIOMARKER_KEYS - table.reads | set(unused)
    if issubclass(table, StimulationBlock):
        return SHARED_STRATEGY_KEYS - table.reads
    return frozenset()


@cache
def _meanings(table: type[Table]) -> dict[str, str]:
    (definition,) = ast.parse(textwrap.dedent(inspect.getsource(table))).body
    assert isinstance(definition, ast.ClassDef)
    found = {}
    for pair in pairwise(definition.body):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(ast.Constant(str(meaning))):
                found[name] = " ".join(meaning.split())
    return found


def _takes(annotation: Any, metadata: Iterable[Any] = ()) -> Takes:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _takes(arguments[0], (*arguments[1:], *metadata))
    if origin is Literal:
        return Takes("choice", choices=arguments)
    if origin in (Union, UnionType):
        parts = tuple(_takes(each, metadata) for each in arguments if each is not NoneType)
        return parts[0] if len(parts) == 1 else Takes("either", parts)
    if origin is tuple and arguments[-1] is Ellipsis:
        return Takes("list", (_takes(arguments[0]),))
    if origin is tuple:
        return Takes("fixed", tuple(map(_takes, arguments)))
    if origin is dict:
        return Takes("named", (_takes(arguments[1]),))
    if isinstance(annotation, type) and issubclass(annotation, Table):
        return Takes("table", table=annotation)
    return replace(Takes(_PLAIN.get(annotation, "any")), bounds=_bounds(metadata))


def _bounds(metadata: Iterable[Any]) -> tuple[tuple[str, float], ...]:
    rules = [rule for m in metadata for rule in (m.metadata if isinstance(m, FieldInfo) else [m])]
    found = {name: getattr(rule, name) for rule in rules for name in _BOUNDS if hasattr(rule, name)}
    if found.get("ge", -math.inf) > found.get("gt", math.inf):
        del found["gt"]  # a key's own least value says more than that its type is positive
    return tuple(found.items())


def _any_of(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} or {last}" if others else last
