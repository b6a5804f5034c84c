"""Translate formulas between SBML's syntax trees and model text."""

from collections.abc import Mapping
from typing import Any

import libsbml as sbml
import sympy as sp

from ..errors import ModelError

_OPERATORS = {sbml.AST_PLUS: "+", sbml.AST_MINUS: "-", sbml.AST_TIMES: "*", sbml.AST_DIVIDE: "/"}
_OPERATORS |= {sbml.AST_POWER: "^", sbml.AST_FUNCTION_POWER: "^"}
_FUNCTIONS = {
    sbml.AST_FUNCTION_EXP: ("exp", sp.exp),
    sbml.AST_FUNCTION_LN: ("log", sp.log),
    sbml.AST_FUNCTION_TANH: ("tanh", sp.tanh),
    sbml.AST_FUNCTION_ABS: ("abs", sp.Abs),
    sbml.AST_FUNCTION_MIN: ("min", sp.Min),
    sbml.AST_FUNCTION_MAX: ("max", sp.Max),
}
_CONSTANTS = {sbml.AST_CONSTANT_E: "exp(1)", sbml.AST_CONSTANT_PI: "3.141592653589793"}
_COMPARISONS = {
    sbml.AST_RELATIONAL_EQ: float.__eq__,
    sbml.AST_RELATIONAL_NEQ: float.__ne__,
    sbml.AST_RELATIONAL_LT: float.__lt__,
    sbml.AST_RELATIONAL_LEQ: float.__le__,
    sbml.AST_RELATIONAL_GT: float.__gt__,
    sbml.AST_RELATIONAL_GEQ: float.__ge__,
}
_LONGEST = 100_000


class MathReader:
    """Writes SBML mathematics as model text.

    A piecewise formula is accepted if it compares only constants: its branch is then fixed, and
    the constants it compared are collected in `switches`.
    """

    def __init__(self, functions: Mapping[str, Any], constants: Mapping[str, float]) -> None:
        self.functions, self.constants = functions, constants
        self.switches: set[str] = set()

    def text(self, node: Any, names: Mapping[str, str], depth: int = 0) -> str:
        """The formula, with each name in `names` replaced by its text."""
        if node is None:
            raise ModelError("a formula is missing")
        if depth > 200:
            raise ModelError("a formula is nested too deep, or a function calls itself")
        kind, children = node.getType(), [node.getChild(i) for i in range(node.getNumChildren())]
        if node.isNumber():
            return f"({node.getValue()!r})"
        if kind == sbml.AST_NAME:
            if not node.getName().isidentifier():
                raise ModelError(f"{node.getName()!r} is not a name")
            if node.getName() not in names:  # another reaction's local parameter is not this one's
                raise ModelError(f"unknown symbol {node.getName()!r}: the file does not declare it")
            return names[node.getName()]
        if kind == sbml.AST_FUNCTION_PIECEWISE:
            for value, condition in zip(children[::2], [*children[1::2], None], strict=False):
                if condition is None or self._holds(condition, names):
                    return self.text(value, names, depth + 1)
        parts = [self.text(child, names, depth + 1) for child in children]
        if sum(map(len, parts)) > _LONGEST:
            raise ModelError("a formula is too long once its functions are written out")
        if kind == sbml.AST_MINUS and len(parts) == 1:
            return f"(-{parts[0]})"
        if kind in _OPERATORS:
            return f"({_OPERATORS[kind].join(parts) or int(kind == sbml.AST_TIMES)})"
        if kind in _FUNCTIONS:
            return f"{_FUNCTIONS[kind][0]}({', '.join(parts)})"
        if kind == sbml.AST_FUNCTION_ROOT:
            return f"({parts[-1]}^(1/{parts[0] if len(parts) > 1 else 2}))"
        if kind == sbml.AST_FUNCTION_LOG:
            return f"(log({parts[-1]})/log({parts[0] if len(parts) > 1 else 10}))"
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind == sbml.AST_FUNCTION and (function := self.functions.get(node.getName())):
            arguments = [
                function.getArgument(i).getName() for i in range(function.getNumArguments())
            ]
            return self.text(
                function.getBody(), dict(zip(arguments, parts, strict=False)), depth + 1
            )
        what = "dependence on time" if kind == sbml.AST_NAME_TIME else sbml.formulaToL3String(node)
        raise ModelError(f"tbutils cannot represent {what}")

    def _holds(self, node: Any, names: Mapping[str, str]) -> bool:
        sides = [
            self.text(node.getChild(i), names).strip("()") for i in range(node.getNumChildren())
        ]
        try:
            left, right = (self.constants[s] if s in self.constants else float(s) for s in sides)
            holds = _COMPARISONS[node.getType()](left, right)
        except (KeyError, ValueError):
            condition = sbml.formulaToL3String(node)
            raise ModelError(
                f"tbutils cannot represent the piecewise condition {condition}"
            ) from None
        self.switches |= {side for side in sides if side in self.constants}
        return holds


def names_in(node: Any) -> list[str]:
    """The names that a syntax tree uses."""
    found, waiting = [], [node] if node else []
    while waiting:
        node = waiting.pop()
        found += [node.getName()] if node.getType() == sbml.AST_NAME else []
        waiting += [node.getChild(i) for i in range(node.getNumChildren())]
    return found


def to_tree(expr: sp.Expr) -> Any:
    """A SymPy formula as an SBML syntax tree. Built directly, so that pi or time can be a name."""
    if expr.is_Symbol:
        node = sbml.ASTNode(sbml.AST_NAME)
        node.setName(expr.name)
        return node
    if expr.is_Atom:
        node = sbml.ASTNode(sbml.AST_REAL)
        node.setValue(float(expr))
        return node
    kinds = {sp.Add: sbml.AST_PLUS, sp.Mul: sbml.AST_TIMES, sp.Pow: sbml.AST_POWER}
    kinds |= {function: kind for kind, (_, function) in _FUNCTIONS.items()}
    kind, arguments = kinds[expr.func], expr.args
    top, bottom = sp.fraction(expr, exact=True)
    if (expr.is_Mul or expr.is_Pow) and bottom != 1:
        kind, arguments = sbml.AST_DIVIDE, (top, bottom)
    node = sbml.ASTNode(kind)
    for argument in arguments:
        node.addChild(to_tree(argument.doit() if argument.is_number else argument))
    return node
