"""opinet's formulas, which differ from Python's expressions only in `^` and `if(c, a, b)`."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

OPERATIONS: dict[object, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    **{name: getattr(math, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")},
    "abs": abs,
    "min": min,
    "max": max,
    "sign": lambda value: (value > 0) - (value < 0),
}


def parse(text: str) -> ast.expr:
    """The tree of a formula. It is walked, never executed."""
    text = re.sub(r"\bif\b", "choose", " ".join(text.split()).replace("^", "**"))
    return ast.parse(text, mode="eval").body


def evaluate(node: ast.expr, names: Mapping[str, float]) -> float:
    """The value of a tree."""

    def apply(operation: object, *operands: ast.expr) -> float:
        return float(OPERATIONS[operation](*(evaluate(each, names) for each in operands)))

    match node:
        case ast.Constant(int() | float() as value):
            return float(value)
        case ast.Name(name):
            return math.pi if name == "pi" else names[name]
        case ast.UnaryOp(sign, operand):
            return apply(type(sign), operand)
        case ast.BinOp(left, sign, right):
            return apply(type(sign), left, right)
        case ast.Compare(left, [relation], [right]):
            return apply(type(relation), left, right)
        case ast.Call(ast.Name("choose"), [condition, then, otherwise]):
            return evaluate(then if evaluate(condition, names) else otherwise, names)
        case ast.Call(ast.Name(name), operands) if name in OPERATIONS:
            return apply(name, *operands)
    raise NotImplementedError(f"`{ast.unparse(node)}` in a formula")
