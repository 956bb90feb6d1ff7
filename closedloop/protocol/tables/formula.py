"""Arithmetic on biomarkers. It is parsed into a few known operations, and never run as code."""

import ast
import math
import operator
from collections.abc import Callable, Mapping

from closedloop.errors import suggest

Values = Mapping[str, float]
_Term = Callable[[Values], float]
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
# Each with its number of arguments.
_FUNCTIONS: dict[str, tuple[Callable[..., float], int]] = {
    "abs": (abs, 1),
    "exp": (math.exp, 1),
    "log": (math.log, 1),
    "log10": (math.log10, 1),
    "sqrt": (math.sqrt, 1),
    "min": (min, 2),
    "max": (max, 2),
}
_DEEPEST = 100


class Formula:
    """Arithmetic on biomarkers' values. `names` are the biomarkers that it uses."""

    def __init__(self, text: str) -> None:
        """Parse the text, and raise ValueError for anything but arithmetic."""
        self.names: set[str] = set()
        self._text = text.strip()
        try:
            tree = ast.parse(self._text, mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise ValueError(f"{text[:60]!r} is no formula. Write one like (a - b) / c") from None
        self._term = self._read(tree.body, 0)

    def __call__(self, values: Values) -> float:
        """Return the value, or NaN if an input is missing or the result is undefined."""
        try:
            known = all(math.isfinite(values[name]) for name in self.names)
            result = self._term(values) if known else math.nan
        except (ArithmeticError, ValueError):
            return math.nan
        return result if math.isfinite(result) else math.nan

    def _read(self, node: ast.expr, depth: int) -> _Term:
        if depth > _DEEPEST:
            raise ValueError("the formula is too long. Split it into several biomarkers")
        match node:
            case ast.Constant(int() | float() as number) if not isinstance(number, bool):
                return lambda values: float(number)
            case ast.Name(name):
                self.names.add(name)
                return lambda values: float(values[name])
            case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
                function, operands = _OPERATORS[type(sign)], [left, right]
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                function, operands = _OPERATORS[type(sign)], [operand]
            case ast.Call(ast.Name(name), operands, []):
                if name not in _FUNCTIONS:
                    raise ValueError(f"there is no function '{name}'. {suggest(name, _FUNCTIONS)}")
                function, count = _FUNCTIONS[name]
                if len(operands) != count:
                    raise ValueError(f"{name} takes {count} value(s). Give it that many")
            case _:
                written = ast.get_source_segment(self._text, node) or self._text
                raise ValueError(
                    f"a formula can't hold {written[:60]!r}. Use numbers, biomarkers' "
                    f"names, + - * / ** and {', '.join(_FUNCTIONS)}"
                )
        terms = [self._read(operand, depth + 1) for operand in operands]
        return lambda values: function(*(term(values) for term in terms))
