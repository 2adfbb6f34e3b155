"""Formulas in a job, such as `Year >= 2005 and Rock != 'FILL'` or `Cu + 4.1 * Mo`.

Python's parser reads them, and numpy evaluates the few kinds of node that are allowed. Nothing is executed.
"""

import ast
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import reduce
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from hpcsim.errors import InputError, counted, suggest

_ARITHMETIC: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_COMPARISONS: dict[type, Any] = {
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_FUNCTIONS: dict[str, Any] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "ln": np.log,
    "min": np.minimum,
    "max": np.maximum,
}
_SLIPS: dict[type, str] = {
    ast.Tuple: "Write decimals with a point, and thousands with no comma.",
    ast.BitXor: "Write a power with **.",
    ast.Mod: "Write 85% as 0.85.",
    **dict.fromkeys((ast.BitAnd, ast.BitOr), "Join conditions with `and` and `or`."),
}
_QUOTED = re.compile(r"""'[^']*'|"[^"]*"|`([^`]+)`|\s+|#""")
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
# The limits on a formula's size. The values in a list do not count as parts.
_MOST_CHARACTERS, _MOST_PARTS, _MOST_DEPTH = 1_000_000, 2000, 50
_GRAMMAR = (
    "Compare with ==, !=, <, <=, >, >= or in, and join with and, or and not. Put texts in quotes, "
    "and names with spaces or signs in backticks, as in `Rock type` == 'FILL'."
)
_SUMS = (
    f"Use numbers, variables, + - * / **, comparisons, and {', '.join(_FUNCTIONS)} and where. "
    "Put names with spaces or signs in backticks."
)


class Columns(Protocol):
    """The columns that a formula's names stand for. Only conditions on texts need more than `numbers`."""

    def numbers(self, name: str) -> np.ndarray:
        """Return a column's numbers, with NaN where a value is missing."""

    def texts(self, name: str) -> np.ndarray:
        """Return a column's texts, with "" where a value is missing."""

    def is_among(self, name: str, texts: Sequence[str]) -> np.ndarray:
        """Return which rows have one of the `texts` in this column."""


Term = Callable[[Columns], Any]


class Formula:
    """A user's formula, parsed and checked, that gives a number or a truth value for each row.

    `names` lists the columns or variables that it uses. Bad text raises an `InputError`, to which the caller
    adds the place.
    """

    def __init__(self, text: str, is_condition: bool):
        self.names: list[str] = []
        self.positions: dict[str, int] = {}  # The character, counted from 1, at which each name first stands.
        self._is_condition, self._grammar = is_condition, _GRAMMAR if is_condition else _SUMS
        self._stem, self._quoted = "column", dict[str, str]()
        while self._stem in text:
            self._stem += "_"
        try:
            if len(text) > _MOST_CHARACTERS:
                raise RecursionError
            self._tree = tree = ast.parse(self._as_python(text), mode="eval").body
            _check_size(tree)
            self._term = self._condition(tree) if is_condition else self._number(tree)
        except (SyntaxError, ValueError) as error:
            at = self._origins[min(getattr(error, "offset", 0) or len(self._origins), len(self._origins)) - 1]
            raise InputError(
                f"{text!r} cannot be read as a formula, at character {at}", self._grammar
            ) from None
        except (RecursionError, MemoryError):
            limits = f"{_MOST_PARTS:,} parts, {_MOST_DEPTH} levels and {_MOST_CHARACTERS:,} characters"
            cause = f"this formula is too long: the limits are {limits}"
            raise InputError(cause, "Shorten it, as with `in (...)`.") from None
        if not self.names:
            raise InputError(f"{text!r} names no {'column' if is_condition else 'variable'}", self._grammar)

    def evaluate(self, columns: Columns) -> np.ndarray:
        """Return the formula's value in each row of the `columns`. Division by 0 gives no warning."""
        with np.errstate(all="ignore"):
            return self._term(columns)

    @property
    def plain_terms(self) -> list[str]:
        """The names that are added as they stand, as Cu is in `Cu + 4.1 * Mo`."""
        names, nodes = [], [self._tree]
        for node in nodes:
            if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
                nodes += [node.left, node.right]
            elif isinstance(node, ast.Name):
                names.append(self._name(node))
        return names

    def _as_python(self, text: str) -> str:
        """Return the formula as Python source, with a plain identifier for each name in backticks.

        This also fills `_origins`, which has the position in `text`, counted from 1, of each character of the
        source and of its end.
        """
        pieces, self._origins, done = [], list[int](), len(text) - len(text.lstrip())
        for found in _QUOTED.finditer(text, done):
            pieces += [text[done : found.start()], self._unquoted(found)]
            if not self._origins and not pieces[0]:
                pieces[1] = pieces[1].lstrip()
            self._origins += [*range(done + 1, found.start() + 1), *[found.start() + 1] * len(pieces[-1])]
            done = found.end()
        self._origins += range(done + 1, len(text) + 2)
        self._source = "".join([*pieces, text[done:]])
        return self._source

    def _position(self, node: ast.expr) -> int:
        """Return the character of the user's text, counted from 1, at which a node starts."""
        return self._origins[len(self._source.encode()[: node.col_offset].decode())]

    def _unquoted(self, found: re.Match[str]) -> str:
        """Return the Python source that stands for one match of `_QUOTED`."""
        if found[0] == "#":  # Python would drop the rest as a comment.
            return "?"
        if not found[1]:
            return " " if found[0].isspace() else found[0].replace("\\", "\\\\")
        self._quoted[word := f"{self._stem}{len(self._quoted)}_"] = found[1]
        return f" {word} "

    def _name(self, node: ast.Name) -> str:
        """Return the user's name that a node stands for, and record it in `names` and `positions`."""
        if (name := self._quoted.get(node.id, node.id)) not in self.names:
            self.names.append(name)
            self.positions[name] = self._position(node)
        return name

    def _refuse(self, node: ast.expr, cause: str, remedy: str = "") -> InputError:
        """Return the error that quotes a node, followed by the `cause` and the node's position."""
        text = ast.unparse(node)
        for word, name in self._quoted.items():
            text = text.replace(word, f"`{name}`")
        return InputError(f"{text} {cause}, at character {self._position(node)}", remedy or self._grammar)

    def _number(self, node: ast.expr) -> Term:
        """Return the function that evaluates a node as a number, or refuse the node."""
        match node:
            case ast.Constant(int() | float() as value) if not isinstance(value, bool) and value < 1e308:
                return lambda _: float(value)
            case ast.Name():
                name = self._name(node)
                return lambda columns: columns.numbers(name)
            case ast.UnaryOp(sign, operand) if type(sign) in _ARITHMETIC:
                return _applied(_ARITHMETIC[type(sign)], self._number(operand))
            case ast.BinOp(op=sign) if type(sign) in _ARITHMETIC:
                return self._chain(node)
            case ast.Compare() | ast.BoolOp() if not self._is_condition:
                return _applied(np.float64, self._condition(node))
            case ast.Call(ast.Name("where"), [test, chosen, other], []):
                return _applied(np.where, self._condition(test), self._number(chosen), self._number(other))
            case ast.Call(ast.Name("where")):
                raise self._refuse(node, "is not a number", "Write it as in where(Cu > 0.2, 0.9, 0.7).")
            case ast.Call(ast.Name(called), arguments, []):
                if called not in _FUNCTIONS:
                    remedy = suggest(called, [*_FUNCTIONS, "where"], "functions")
                    raise self._refuse(node, "is not a number", remedy)
                if len(arguments) != (count := _FUNCTIONS[called].nin):
                    raise self._refuse(
                        node, "is not a number", f"Give {called} {counted(count, 'value')} in its brackets."
                    )
                return _applied(_FUNCTIONS[called], *map(self._number, arguments))
        remedy = _SLIPS.get(type(getattr(node, "op", node)), "")
        raise self._refuse(node, "is not a number, or a sum, product or power of numbers", remedy)

    def _chain(self, node: ast.expr) -> Term:
        """Return the function that works out a sum or a product of any length, from left to right."""
        links = []
        while isinstance(node, ast.BinOp) and type(node.op) in _ARITHMETIC:
            links.append((_ARITHMETIC[type(node.op)], node.right))
            node = node.left
        first, rest = self._number(node), [(apply, self._number(each)) for apply, each in links[::-1]]
        return lambda columns: reduce(
            lambda value, link: link[0](value, link[1](columns)), rest, first(columns)
        )

    def _condition(self, node: ast.expr) -> Term:
        """Return the function that evaluates a node as a condition, or refuse the node."""
        match node:
            case ast.BoolOp(word, values):
                return _joined(isinstance(word, ast.And), [*map(self._condition, values)])
            case ast.UnaryOp(ast.Not(), operand):
                return _applied(np.logical_not, self._condition(operand))
            case ast.Compare(left, signs, others):
                sides = zip(signs, pairwise([left, *others]), strict=True)
                return _joined(True, [self._comparison(node, sign, *pair) for sign, pair in sides])
        raise self._refuse(node, "is not a condition")

    def _comparison(self, node: ast.expr, sign: ast.cmpop, left: ast.expr, right: ast.expr) -> Term:
        """Return the function that compares `left` with `right`, as numbers, texts or dates."""
        if not self._is_condition and any(_text(each) is not None for each in ast.walk(node)):
            raise self._refuse(node, "has a text, and variables are numbers")
        if isinstance(sign, ast.In | ast.NotIn):
            items = right.elts if isinstance(right, ast.Tuple | ast.List | ast.Set) else [right]
            if not items or any(isinstance(each, ast.Name) for each in items):
                raise self._refuse(node, "needs a list of values", "Write it as in Rock in ('OX', 'FR').")
            found = self._among(node, left, items)
            return found if isinstance(sign, ast.In) else _applied(np.logical_not, found)
        if (compare := _COMPARISONS.get(type(sign))) is None:
            raise self._refuse(node, "is not a comparison")
        if _text(left) is None and _text(right) is None:
            return _applied(compare, self._number(left), self._number(right))
        if isinstance(sign, ast.Eq | ast.NotEq):
            found = self._among(node, *((left, [right]) if _text(left) is None else (right, [left])))
            return found if isinstance(sign, ast.Eq) else _applied(np.logical_not, found)
        return _applied(compare, self._date(node, left), self._date(node, right))

    def _among(self, node: ast.expr, subject: ast.expr, items: Sequence[ast.expr]) -> Term:
        """Return the function that says in which rows `subject` equals any of the `items`."""
        texts = [text for each in items if (text := _text(each)) is not None]
        terms = []
        if numbers := [self._number(each) for each in items if _text(each) is None]:
            terms.append(_applied(_equals_any, self._number(subject), *numbers))
        if texts:
            if not isinstance(subject, ast.Name):
                raise self._refuse(node, "compares a text with what is not a column")
            name = self._name(subject)
            terms.append(lambda columns: columns.is_among(name, texts))
        return _joined(False, terms)

    def _date(self, node: ast.expr, side: ast.expr) -> Term:
        """Return the function that evaluates one `side` of a comparison as dates.

        Texts have no order that a user could rely on, so any that are not dates are refused.
        """
        error = self._refuse(node, "orders texts that are not all dates", "Write dates as in 2005-01-31.")

        def days(texts: list[str]) -> np.ndarray:
            with suppress(ValueError):
                if all(not each or _DATE.match(each) for each in texts):
                    return np.array([each[:10] for each in texts], "datetime64[D]")
            raise error

        if isinstance(side, ast.Name):
            name = self._name(side)
            return lambda columns: days(columns.texts(name).tolist())
        if not _DATE.fullmatch(text := _text(side) or ""):
            raise error
        day = days([text])[0]
        return lambda _: day


def _check_size(tree: ast.expr) -> None:
    """Raise RecursionError if a parsed formula has too many parts, or is nested too deeply.

    The terms of one sum count as one level.
    """
    parts: list[tuple[ast.AST, int]] = [(tree, 0)]
    for node, depth in parts:
        if len(parts) > _MOST_PARTS or depth > _MOST_DEPTH:
            raise RecursionError
        for each in ast.iter_child_nodes(node):
            value = getattr(each, "operand", each)
            is_listed = isinstance(node, ast.Tuple | ast.List | ast.Set) and isinstance(value, ast.Constant)
            if isinstance(each, ast.expr | ast.keyword) and not is_listed:
                is_chained = isinstance(node, ast.BinOp) and each is node.left
                parts.append((each, depth + (not is_chained)))


def _equals_any(values: Any, *others: Any) -> Any:
    if any(map(np.ndim, others)):
        return reduce(np.logical_or, (values == each for each in others))
    return np.isin(values, others)


def _text(node: ast.AST) -> str | None:
    """Return the text of a node that is a string constant, or else None."""
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else None


def _applied(function: Callable[..., Any], *terms: Term) -> Term:
    """Return the term that calls `function` on the values of these `terms`."""
    return lambda columns: function(*[term(columns) for term in terms])


def _joined(needs_all: bool, terms: Sequence[Term]) -> Term:
    """Return the term that joins conditions with "and" if it `needs_all`, and otherwise with "or"."""
    return _applied(lambda *values: reduce(np.logical_and if needs_all else np.logical_or, values), *terms)
