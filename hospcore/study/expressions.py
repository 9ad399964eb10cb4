"""The SQL expressions of a study: one value from one stay, the same on every run."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

from hospcore import sql
from hospcore.study.codes import Codes, bounds

# A node of the tree that DuckDB's `json_serialize_sql` gives.
SyntaxNode = dict[str, Any]

# Our own functions, and the series of columns that each searches.
_SERIES_OF = {"has_diagnosis": "dx", "has_procedure": "proc"}
# SQL calls these without brackets, so they parse as columns.
_CLOCK_WORDS = ("current_date", "current_time", "current_timestamp", "localtime", "localtimestamp")
# These read the connection or the installation, which DuckDB's catalogue does not show.
_READ_SETTINGS = ("current_schemas", "current_setting", "getenv", "getvariable", "in_search_path", "version")
# A time without a date takes its zone's offset from today.
_TIME_WITH_ZONE = ("timetz", "time with time zone")
_MAKE_ROWS = ("unnest", "unlist")
_SCHEMAS = ("", "main", "system", "pg_catalog")
_PATIENT_WINDOW = "WINDOW patient AS (PARTITION BY patient_id)"
_CHARACTERS_QUOTED = 80


@dataclass(frozen=True)
class CodeSearch:
    """A call of `has_diagnosis` or `has_procedure`, and the column that stands in for it."""

    function: str
    series: str
    codes: Codes
    column: str


@cache
def _parser() -> sql.Connection:
    return sql.sealed()


@lru_cache(maxsize=4096)
def name_key(name: str) -> str:
    """Names are equal whatever their case, spacing and punctuation."""
    # R puts an X before a name such as _4_2_V010.
    return re.sub(r"^x(?=_\d)|[\W_]", "", name.casefold())


def names_a_hospital(expression: str) -> bool:
    return name_key("hospital_id") in map(name_key, names_in(expression))


@cache
def names_in(expression: str, windows: bool = False) -> tuple[str, ...]:
    """The columns that an expression names, each once and as written.

    Parameters
    ----------
    expression
        In DuckDB's SQL.
    windows
        Whether it may use window functions, as a layout's derived columns may.

    Raises
    ------
    ValueError
        Unless it is one expression that reads only its own stay, and gives the same value on every run.
    """
    found: list[str] = []
    lambda_parameters: set[str] = set()
    for node in _nodes(_parse(expression)):
        kind = node.get("class")
        if _leaves_the_stay(node) or (kind == "WINDOW" and not windows):
            raise ValueError(
                f"{expression[:_CHARACTERS_QUOTED]!r} must use only the columns of one stay, and give one value."
            )
        if word := _unrepeatable(node):
            raise ValueError(f"{word} would give another result on another run. Write a fixed value.")
        if kind == "LAMBDA":
            lambda_parameters.update(part["column_names"][0] for part in _nodes(node["lhs"]) if "column_names" in part)
        elif kind == "COLUMN_REF":
            found.append(node["column_names"][0])
        elif _function(node) in _SERIES_OF:
            # Only for its errors. Which columns it searches depends on the files.
            _codes_of(node)
        elif _is_method_call(node):
            found.append(node["qualified_name"]["path"][0])
    return tuple(dict.fromkeys(word for word in found if word not in lambda_parameters))


def keys_in(expressions: Iterable[str | None]) -> set[str]:
    """The `name_key` of every column that any of the expressions names."""
    return {name_key(name) for text in expressions if text for name in names_in(text)}


@cache
def functions_in(expression: str) -> frozenset[str]:
    """The functions that an expression calls, in lower case. Operators are among them: LIKE is `~~`."""
    return frozenset(filter(None, map(_function, _nodes(_parse(expression)))))


@cache
def as_sql(expression: str) -> tuple[str, tuple[CodeSearch, ...]]:
    """The expression in brackets as DuckDB can run it, and the searches whose columns it then reads."""
    tree = _parse(expression)
    calls = [node for node in _nodes(tree) if _function(node) in _SERIES_OF]
    if not calls:
        return _enclosed(expression), ()
    searches = []
    for number, call in enumerate(calls):
        search = CodeSearch(_function(call), _SERIES_OF[_function(call)], _codes_of(call), f"?search{number}")
        searches.append(search)
        # This changes `tree`: the call becomes a reference to the search's column.
        call.clear()
        call.update(_selected(_parse(sql.name(search.column)))[0])
    query = _parser().execute("SELECT json_deserialize_sql(?)", [json.dumps(tree)]).fetchall()[0][0]
    return _enclosed(query.removeprefix("SELECT ")), tuple(searches)


def over_patients(select: str, source: str) -> str:
    """A query in which a layout's expressions may say `OVER patient`."""
    return f"SELECT {select} FROM {source} {_PATIENT_WINDOW}"


def _enclosed(expression: str) -> str:
    # The line break ends a trailing comment.
    return f"({expression}\n)"


def _parse(expression: str) -> SyntaxNode:
    """The syntax tree of a query that selects the expression."""
    # Only a whole expression parses both bare and in brackets, so none can break out of its place.
    for form in expression + "\n", _enclosed(expression):
        tree = _syntax_tree(f"{form} {_PATIENT_WINDOW}")
        if tree["error"]:
            cause = tree["error_message"][:_CHARACTERS_QUOTED]
            raise ValueError(f"{expression[:_CHARACTERS_QUOTED]!r} is not an SQL expression: {cause}.")
        if len(tree["statements"]) != 1 or len(_selected(tree)) != 1:
            raise ValueError(f'{expression[:_CHARACTERS_QUOTED]!r} must be one expression, such as "age >= 65".')
    return tree


def _syntax_tree(select: str) -> SyntaxNode:
    return json.loads(_parser().execute("SELECT json_serialize_sql(?)", [f"SELECT {select}"]).fetchall()[0][0])


def _selected(tree: SyntaxNode) -> list[SyntaxNode]:
    return tree["statements"][0]["node"].get("select_list", [])


def _nodes(tree: Any) -> Iterator[SyntaxNode]:
    """Every node of the tree. Without recursion, since an expression can be very deep."""
    waiting = [tree]
    while waiting:
        node = waiting.pop()
        if isinstance(node, dict):
            yield node
            waiting.extend(node.values())
        elif isinstance(node, list):
            waiting.extend(node)


def _function(node: SyntaxNode) -> str:
    """The name of the function that the node calls, or "" for any other node."""
    return node.get("function_name", "").lower()


def _is_method_call(node: SyntaxNode) -> bool:
    """In `dx1.lower()`, the parser takes the first argument for a schema."""
    return node.get("class") == "FUNCTION" and node["schema"].lower() not in _SCHEMAS


def _codes_of(call: SyntaxNode) -> Codes:
    """The codes in a call of `has_diagnosis` or `has_procedure`. Raises ValueError unless they are literal codes."""
    name, entries = _function(call), []
    is_plain_call = call["class"] == "FUNCTION" and not _is_method_call(call)
    if is_plain_call:
        for argument in _arguments(call):
            entries += _arguments(argument) if _function(argument) == "list_value" else [argument]
    # The text of a number is as typed, so 042 and 250.00 keep their zeros.
    literals = [entry.get("literal", {}) for entry in entries]
    if not literals or any(literal.get("kind") not in ("STRING", "INTEGER", "NUMERIC") for literal in literals):
        raise ValueError(f"{name} takes codes or ranges in single quotes. Write it as in {name}('E11', 'I20-I25').")
    codes = [literal["text"] for literal in literals]
    for code in codes:
        try:
            bounds(code)
        except ValueError as error:
            raise ValueError(f"in {name}, {error}") from None
    return Codes(any=codes)


def _arguments(call: SyntaxNode) -> list[SyntaxNode]:
    return [argument["expression"] for argument in call["arguments"]]


def _leaves_the_stay(node: SyntaxNode) -> bool:
    """Whether the node reads anything but the named columns of its row, or makes more rows."""
    if node.get("class") in ("SUBQUERY", "STAR", "PARAMETER", "POSITIONAL_REFERENCE"):
        return True
    return _function(node) in _MAKE_ROWS or any(map(_leaves_the_stay, _expansion(node)))


def _unrepeatable(node: SyntaxNode) -> str | None:
    """What to call the node, if its value can differ between runs."""
    if node.get("class") == "COLUMN_REF":
        word = node["column_names"][-1]
        return word if word.lower() in _CLOCK_WORDS else None
    if node.get("class") == "TYPE":
        return "A time with a zone but no date" if node["type_name"].lower() in _TIME_WITH_ZONE else None
    if not _may_be_in_catalogue(node):
        return None
    name = _function(node)
    # In `born.age()`, the first argument stands before the dot.
    arguments = len(node["arguments"]) + (1 if _is_method_call(node) else 0)
    if name == "age" and arguments < 2:
        return "age of one date counts up to today, and so"
    if name in _READ_SETTINGS or name in _catalogue().unstable or any(map(_unrepeatable, _expansion(node))):
        return name
    return None


def _may_be_in_catalogue(node: SyntaxNode) -> bool:
    """Most expressions have only operators, and so never wait for the catalogue."""
    return node.get("class") == "FUNCTION" and not node["is_operator"] and _function(node) not in _SERIES_OF


def _expansion(node: SyntaxNode) -> Iterator[SyntaxNode]:
    """The nodes of the macro that the node calls, if it does."""
    if not _may_be_in_catalogue(node):
        return
    name = _function(node)
    for body in _catalogue().macros.get(name, ()):
        # A macro may call another form of itself, which this loop reaches too.
        yield from (part for part in _nodes(_syntax_tree(body)) if _function(part) != name)


@dataclass(frozen=True)
class _Catalogue:
    """DuckDB's own functions whose value can differ between runs, and the bodies of each of its macros."""

    unstable: set[str]
    macros: dict[str, list[str]]


@cache
def _catalogue() -> _Catalogue:
    # A function that is constant only within a query reads the clock or the connection if it has no argument.
    # Otherwise it reads the time zone, which evaluation fixes. `error` is volatile only to keep its place in a CASE.
    query = """
        SELECT lower(function_name), macro_definition FROM duckdb_functions()
        WHERE function_type = 'macro'
           OR (stability = 'VOLATILE' AND function_name <> 'error')
           OR (stability = 'CONSISTENT_WITHIN_QUERY' AND len(parameters) = 0)"""
    catalogue = _Catalogue(set(), {})
    for name, body in _parser().execute(query).fetchall():
        if body is None:
            catalogue.unstable.add(name)
        else:
            catalogue.macros.setdefault(name, []).append(body)
    return catalogue
