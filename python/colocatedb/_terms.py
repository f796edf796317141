"""The terms of RDF."""

import contextlib
import datetime
import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple, TypeAlias

_XSD = "http://www.w3.org/2001/XMLSchema#"
_XSD_STRING = f"{_XSD}string"
_LANG_STRING = "http://www.w3.org/1999/02/22-rdf-syntax-ns#langString"

_INTEGER_TYPES = """integer long int short byte nonNegativeInteger positiveInteger
    nonPositiveInteger negativeInteger unsignedLong unsignedInt unsignedShort unsignedByte"""
_DECIMAL = r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)"
_DOUBLE = rf"{_DECIMAL}([eE][+-]?[0-9]+)?|[+-]?INF|NaN"
_DATE = "[0-9]{4}-[0-9]{2}-[0-9]{2}"


def _moment(text: str) -> datetime.datetime:
    # Python 3.10 takes neither a Z nor a fraction of other than three or six digits.
    text = re.sub(r"\.([0-9]+)", lambda found: f".{found[1][:6]:0<6}", text)
    return datetime.datetime.fromisoformat(text.replace("Z", "+00:00"))


# For each datatype, the spellings that it allows and their reader. Python's own readers take more.
_SPELLINGS: list[tuple[str, str, Callable[[str], Any]]] = [
    (_INTEGER_TYPES, "[+-]?[0-9]+", int),
    ("decimal", _DECIMAL, Decimal),
    ("double float", _DOUBLE, float),
    ("boolean", "true|false|1|0", lambda text: text in ("true", "1")),
    ("date", _DATE, datetime.date.fromisoformat),
    ("dateTime dateTimeStamp", f"{_DATE}T.+", _moment),
]
_READERS = {
    _XSD + name: (re.compile(spelling), read)
    for names, spelling, read in _SPELLINGS
    for name in names.split()
}


@dataclass(frozen=True, slots=True)
class NamedNode:
    """An IRI."""

    value: str


@dataclass(frozen=True, slots=True)
class BlankNode:
    """A blank node, with its label."""

    value: str


@dataclass(frozen=True, slots=True)
class Literal:
    """A literal: its text, the IRI of its datatype, and its language tag if it has one."""

    value: str
    datatype: str = _XSD_STRING
    language: str | None = None

    def to_python(self) -> Any:
        """An `int`, `Decimal`, `float`, `bool`, `date` or `datetime`, or failing that the text."""
        if (reader := _READERS.get(self.datatype)) and reader[0].fullmatch(self.value):
            with contextlib.suppress(ValueError):
                return reader[1](self.value)
        return self.value


Term: TypeAlias = NamedNode | BlankNode | Literal


class Triple(NamedTuple):
    """One result of `CONSTRUCT` or `DESCRIBE`."""

    subject: NamedNode | BlankNode
    predicate: NamedNode
    object: Term


def _literal(text: str, datatype: str | None, language: str | None) -> Literal:
    return Literal(text, datatype or (_LANG_STRING if language else _XSD_STRING), language)


MAKERS = (NamedNode, BlankNode, _literal)


def for_native(term: Term) -> tuple[str, str, str | None, str | None]:
    if isinstance(term, Literal):
        return "literal", term.value, term.datatype, term.language
    if isinstance(term, NamedNode | BlankNode):
        return "iri" if isinstance(term, NamedNode) else "blank", term.value, None, None
    raise TypeError(f"expected a NamedNode, a BlankNode or a Literal, not {type(term).__name__}")
