"""What protocols, scenarios and profiles share: strict validation with readable errors."""

import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self, TypeVar

import tomli_w
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)
from pydantic_core import ErrorDetails

from closedloop.errors import InputError, suggest
from closedloop.protocol.paths import path_from, with_paths
from closedloop.protocol.tables.unsupported import unsupported_design
from closedloop.protocol.toml_files import locate, read_toml

_LOWEST_EDGE_HZ = 1e-4
# Keys share their units, so a looser likeness would take any two in seconds for a slip of the pen.
_LIKENESS_OF_KEYS = 0.75
# A saved protocol spells out every default, idle or not. Nobody writes so many by hand, nor an
# empty list or table.
_IDLE_KEYS_OF_A_SAVED_COPY = 3


def _ascending(band: tuple[float, float]) -> tuple[float, float]:
    if band[0] >= band[1]:
        raise ValueError("give the lower edge first, as in [8, 13]")
    if band[0] < _LOWEST_EDGE_HZ:
        raise ValueError(f"no filter reaches so low. Start at {_LOWEST_EDGE_HZ:g} Hz or above")
    return band


# Strict, or `true` would pass for 1 mA.
Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0)]
NonNegative = Annotated[float, Field(strict=True, ge=0)]
BandHz = Annotated[tuple[Positive, Positive], AfterValidator(_ascending)]
Duration = Annotated[Positive, Field(le=7 * 86400)]
Text = Annotated[str, Field(min_length=1, max_length=2000)]

# How a user gives settings: as a bundled name, a TOML file, or a dictionary.
Settings = str | Path | Mapping[str, Any]

_BRANCHES = {"float", "constrained-float"}
_WANTED = {
    "tuple_type": "should be a list in square brackets",
    "model_type": "should be a table of keys, under a heading in square brackets",
    "dict_type": "should be a table of keys, under a heading in square brackets",
    "float_type": "should be a number, without quotes or unit",
    "string_type": "should be text in quotes",
}


class Table(BaseModel):
    """A TOML table: immutable, and an unknown key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    elsewhere: ClassVar[Mapping[str, str]] = {}  # what to say of a key that is often misplaced

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        for key in values if isinstance(values, Mapping) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key '{key}'. {cls._advice_on(str(key))}")
        return values

    @classmethod
    def _advice_on(cls, key: str) -> str:
        if advice := cls.elsewhere.get(key) or unsupported_design(key):
            return advice
        with_unit = [name for name in cls.model_fields if name.startswith(f"{key}_")]
        meant = with_unit[0] if with_unit else key
        return suggest(meant, cls.model_fields, _LIKENESS_OF_KEYS, most=40)

    def is_usual(self, key: str) -> bool:
        """Whether a key has its default value, written or not."""
        default = type(self).model_fields[key].get_default(call_default_factory=True)
        return bool(getattr(self, key) == default)

    def refuse_idle_keys(self, keys: Iterable[str], kind: str) -> None:
        """Refuse any of `keys` that is written, since its writer would expect an effect."""
        written = sorted(self.model_fields_set.intersection(keys))
        saved = any(getattr(self, key) in ((), {}) for key in self.model_fields_set)
        saved |= sum(map(self.is_usual, written)) >= _IDLE_KEYS_OF_A_SAVED_COPY
        for key in written:
            if getattr(self, key) is not None and not (saved and self.is_usual(key)):
                raise ValueError(f'{key} has no effect on "{kind}". Remove it')


def as_its_kind(values: Any, key: str, default: str, class_of: Callable[[str], Any]) -> Any:
    """Validate a table by the class that describes the kind which it names under `key`."""
    if not isinstance(values, Mapping):
        return values
    return class_of(str(values.get(key, default))).model_validate(values)


class Document(Table):
    """A whole settings file, which states the version of its format."""

    format: int = 1
    """The version of the file's format. It lets a later release read this file as it was meant."""

    @field_validator("format")
    @classmethod
    def _readable(cls, version: int) -> int:
        if version != 1:
            raise ValueError("this closedloop reads format 1. Upgrade it, or write format = 1")
        return version

    def to_toml(self) -> str:
        return tomli_w.dumps(self.model_dump(mode="json", exclude_none=True))

    def relative_to(self, folder: Path) -> Self:
        """Return the same settings, with the paths in them taken from `folder`."""
        return with_paths(self, lambda written: path_from(folder, written))


AnyDocument = TypeVar("AnyDocument", bound=Document)


def load(schema: type[AnyDocument], given: Settings) -> AnyDocument:
    """Validate a bundled name, a path or a dictionary."""
    kind = schema.__name__.lower()
    if isinstance(given, Mapping):
        return validate(schema, given, f"The {kind}").relative_to(Path.cwd())
    path = locate(kind, given)
    return validate(schema, read_toml(path), str(path)).relative_to(path.resolve().parent)


def validate(schema: type[AnyDocument], values: Mapping[str, Any], origin: str) -> AnyDocument:
    try:
        return schema.model_validate(values)
    except ValidationError as error:
        raise InputError(f"{origin}: {explain(error)}") from None


def explain(refusal: ValidationError) -> str:
    return first_in_words(refusal.errors())


def first_in_words(errors: list[ErrorDetails]) -> str:
    """Put the first mistake in words. pydantic tells one in a union once for each branch."""
    error, place = errors[0], _place(errors[0])
    if deeper := [each for each in errors if _place(each).startswith(f"{place} #")]:
        error, place = deeper[0], _place(deeper[0])
    match error["type"]:
        case "value_error":
            problem = error["msg"].removeprefix("Value error, ")
        case "missing" if isinstance(error["loc"][-1], int):
            problem = "this number is missing from the list; add it"
        case "missing":
            problem = "this is required; add it"
        case "tuple_type" if place == "blocks":
            problem = "begin each block with [[blocks]], in double brackets"
        case "too_long":
            problem = f"there may be at most {error['ctx']['max_length']} entries; remove some"
        case "too_short":
            problem = "this is empty; add an entry"
        case "union_tag_not_found":
            problem = "add the key 'kind'"
        case "union_tag_invalid":
            kinds = error["ctx"]["expected_tags"].replace("'", "").split(", ")
            wrong = error["ctx"]["tag"]
            hint = unsupported_design(wrong) or suggest(wrong, kinds, _LIKENESS_OF_KEYS)
            problem = f"unknown kind '{wrong}'. {hint}"
        case _:
            wanted = " or ".join(_wanted(each) for each in errors if _place(each) == place)
            problem = (
                f"{wanted.replace(' or should be', ', or')}, but it is {_shown(error['input'])}"
            )
    ending = "" if problem.endswith((".", "?")) else "."
    return f"{place}: {problem}{ending}" if place else problem + ending


def _shown(given: object) -> str:
    try:
        return repr(given[:60]) if isinstance(given, str) else str(given)[:60]
    except (ValueError, RecursionError):  # Python won't spell out thousands of digits or levels
        return "too large to show"


def _wanted(error: ErrorDetails) -> str:
    return _WANTED.get(error["type"]) or re.sub(r"^\w+ should", "should", error["msg"])


def _place(error: ErrorDetails) -> str:
    """Return where a mistake is, less the branches of unions, which users never wrote."""
    path = list(error["loc"])
    if path[:1] == ["blocks"]:
        del path[2:3]
    parts = [f"#{part + 1}" if isinstance(part, int) else part for part in path]
    parts[2:] = [part for part in parts[2:] if "[" not in part and part not in _BRANCHES]
    return ".".join(parts).replace(".#", " #")
