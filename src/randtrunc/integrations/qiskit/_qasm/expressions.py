"""The values of OpenQASM 3's expressions: numbers, ranges, qubits, bits and conditions."""

import collections
import math
import operator
from collections.abc import Sequence
from typing import Any, TypeAlias

from openqasm3 import ast
from qiskit.circuit import ClassicalRegister, Clbit, Qubit
from qiskit.circuit.classical import expr

# Each name's value. A register is a Qiskit register or a list of bits, and an inner scope comes first.
Scope: TypeAlias = collections.ChainMap[str, Any]

CONSTANTS = {
    **dict.fromkeys(("pi", "\N{GREEK SMALL LETTER PI}"), math.pi),
    **dict.fromkeys(("tau", "\N{GREEK SMALL LETTER TAU}"), math.tau),
    **dict.fromkeys(("euler", "\N{EULER CONSTANT}"), math.e),
}
_LITERALS = (ast.IntegerLiteral, ast.FloatLiteral, ast.BooleanLiteral, ast.BitstringLiteral)
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "**": math.pow}
_LOGIC = {
    "&&": expr.logic_and,
    "||": expr.logic_or,
    "&": expr.bit_and,
    "|": expr.bit_or,
    "^": expr.bit_xor,
    "==": expr.equal,
    "!=": expr.not_equal,
}
_NEGATIONS = {"!": expr.logic_not, "~": expr.bit_not}


class Evaluator:
    """Evaluates expressions as the specification defines them. It keeps the warnings that they give."""

    def __init__(self) -> None:
        self.physical_qubits: list[Any] = []  # $0, $1 and so on, up to the highest in use
        self.line = 0  # of the statement that is being read
        self.warnings: dict[str, str] = {}  # the first of each kind

    def warn(self, kind: str, text: str) -> None:
        """Keep a warning about the present line, unless one of its kind is kept already."""
        self.warnings.setdefault(kind, f"line {self.line}: {text}")

    def real(self, node: Any, scope: Scope) -> float:
        """Return the value of an angle or of an exponent."""
        value = self._number(node, scope, may_round=False)
        if not math.isfinite(value):
            raise ValueError("an angle is not finite; correct it")
        return float(value)

    def integer(self, node: Any, scope: Scope) -> int:
        """Return the value of an index, a size or a limit. Here a quotient such as n / 2 may round."""
        value = self._number(node, scope, may_round=True)
        if not isinstance(value, int):
            raise ValueError(f"{value} stands where a whole number must; correct it")
        return value

    def integers(self, node: Any, scope: Scope) -> Sequence[int]:
        """Return the values of a loop: a set, or a range that includes both its ends."""
        if isinstance(node, ast.DiscreteSet):
            return [self.integer(value, scope) for value in node.values]
        if not isinstance(node, ast.RangeDefinition) or None in (node.start, node.end):
            raise ValueError("a loop is read only over a set or a range with both ends, such as [0:3]")
        return _inclusive(
            self.integer(node.start, scope), self._step(node, scope), self.integer(node.end, scope)
        )

    def operand(self, node: Any, scope: Scope, kind: type | tuple[type, ...] = (Qubit, Clbit)) -> Any:
        """Return one qubit or bit, or a sequence of them. They must be of the given kind."""
        value = self._bits(node, scope)
        bits = [value] if isinstance(value, Qubit | Clbit | int | float) else value
        if not all(isinstance(bit, kind) for bit in bits):
            raise ValueError(f"expected {'classical bits' if kind is Clbit else 'qubits'}; check the name")
        return value

    def condition(self, node: Any, scope: Scope) -> Any:
        """Return Qiskit's expression for the condition of an `if`."""
        return _as_bool(self._classical(node, scope))

    def _number(self, node: Any, scope: Scope, may_round: bool) -> Any:
        if isinstance(node, _LITERALS):
            return node.value
        if isinstance(node, ast.Identifier) and isinstance(value := _named(node, scope), int | float):
            return value
        if isinstance(node, ast.UnaryExpression) and node.op.name == "-":
            return -self._number(node.expression, scope, may_round)
        if not isinstance(node, ast.BinaryExpression) or node.op.name not in (*_ARITHMETIC, "%"):
            raise ValueError("only numbers and + - * / % ** are read here; write out the value")
        left = self._number(node.lhs, scope, may_round)
        right = self._number(node.rhs, scope, may_round)
        symbol = node.op.name
        are_whole = isinstance(left, int) and isinstance(right, int)
        if are_whole and symbol in ("/", "%"):
            return self._whole_division(left, symbol, right, may_round)
        if symbol == "%" or (are_whole and symbol == "**" and right < 0):
            raise ValueError(f"{left} {symbol} {right} has no agreed meaning; write out the value")
        value = _ARITHMETIC[symbol](left, right)
        return left**right if are_whole and symbol == "**" else value  # which has not overflowed

    def _whole_division(self, left: int, symbol: str, right: int, may_round: bool) -> int:
        """Return the quotient or the remainder, rounding towards 0 as C does.

        Python rounds down, so a negative one gets a warning.
        """
        is_negative = (left < 0) != (right < 0)
        quotient = abs(left) // abs(right) * (-1 if is_negative else 1)
        remainder = left - quotient * right
        value = quotient if symbol == "/" else remainder
        if remainder and symbol == "/" and not may_round:
            problem = f"{left}/{right} is {value}, since OpenQASM 3 divides whole numbers without a fraction"
            self.warn("fraction", f"{problem}; write {left}.0/{right} if you mean {left / right:.6g}")
        elif remainder and is_negative:
            self.warn("negative", f"{left} {symbol} {right} was taken to be {value}, as in C; avoid the sign")
        return value

    def _step(self, node: Any, scope: Scope) -> int:
        step = 1 if node.step is None else self.integer(node.step, scope)
        if step == 0:
            raise ValueError("a range has the step 0; correct it")
        return step

    def _bits(self, node: Any, scope: Scope) -> Any:
        if isinstance(node, ast.Identifier) and node.name.startswith("$"):
            number = int(node.name[1:])
            self.physical_qubits += [Qubit() for _ in range(len(self.physical_qubits), number + 1)]
            return self.physical_qubits[number]
        if isinstance(node, ast.Identifier):
            return _named(node, scope)
        if isinstance(node, ast.Concatenation):
            return [*_as_register(self._bits(node.lhs, scope)), *_as_register(self._bits(node.rhs, scope))]
        if isinstance(node, ast.IndexExpression):
            return self._indexed(self._bits(node.collection, scope), node.index, scope)
        if not isinstance(node, ast.IndexedIdentifier):
            raise ValueError("expected qubits or bits; a condition may use ==, !=, &, |, ^ and !")
        value = self._bits(node.name, scope)
        for index in node.indices:
            value = self._indexed(value, index, scope)
        return value

    def _indexed(self, value: Any, index: Any, scope: Scope) -> Any:
        register = _as_register(value)
        size = len(register)
        if isinstance(index, ast.DiscreteSet):
            return [register[_position(number, size)] for number in self.integers(index, scope)]
        if len(index) != 1:
            raise ValueError("a register has one index; write a set as q[{0, 2}]")
        (node,) = index
        if not isinstance(node, ast.RangeDefinition):
            return register[_position(self.integer(node, scope), size)]
        step = self._step(node, scope)
        first, last = (0, size - 1) if step > 0 else (size - 1, 0)
        start = first if node.start is None else _position(self.integer(node.start, scope), size)
        end = last if node.end is None else self.integer(node.end, scope)
        end += size if end < 0 else 0
        positions = _inclusive(start, step, end)
        inside = _inclusive(start, step, min(size - 1, max(0, end)))
        if positions != inside or not inside:
            problem = "is empty" if not inside else f"goes past its register of {size}, and was cut short"
            self.warn("slice", f"a slice {problem}; a range includes both its ends, so check them")
        return [register[position] for position in inside]

    def _classical(self, node: Any, scope: Scope) -> Any:
        """Return an expression in bits, or a whole number."""
        if isinstance(node, ast.Cast) and isinstance(node.type, ast.BoolType):
            return _as_bool(self._classical(node.argument, scope))
        if isinstance(node, ast.UnaryExpression) and node.op.name in _NEGATIONS:
            return _NEGATIONS[node.op.name](self._classical(node.expression, scope))
        if isinstance(node, ast.BinaryExpression) and node.op.name in _LOGIC:
            left = self._classical(node.lhs, scope)
            right = self._classical(node.rhs, scope)
            return _LOGIC[node.op.name](_typed_like(left, right), _typed_like(right, left))
        if isinstance(node, ast.BinaryExpression) and node.op.name not in (*_ARITHMETIC, "%"):
            raise ValueError(f"a condition with {node.op.name} is not supported; use ==, !=, &, |, ^ and !")
        is_a_variable = isinstance(node, ast.Identifier) and isinstance(_named(node, scope), int)
        if is_a_variable or isinstance(node, (*_LITERALS, ast.BinaryExpression, ast.UnaryExpression)):
            return self.integer(node, scope)
        bits = self.operand(node, scope, Clbit)
        # A slice becomes a register of this condition alone, and none of the circuit's.
        return expr.lift(
            bits if isinstance(bits, Clbit | ClassicalRegister) else ClassicalRegister(bits=bits)
        )


def _named(node: Any, scope: Scope) -> Any:
    if node.name not in scope:
        raise ValueError(f"{node.name} is not defined here; declare it first")
    return scope[node.name]


def _as_register(value: Any) -> Any:
    if isinstance(value, Qubit | Clbit | int | float):
        raise ValueError("only a register can be indexed or joined; check the name")
    return value


def _position(index: int, size: int) -> int:
    """Return the position in a register. A negative index counts from the end."""
    if not -size <= index < size:
        raise ValueError(f"the index {index} is outside a register of {size}; correct it")
    return index % size


def _inclusive(start: int, step: int, end: int) -> range:
    return range(start, end + (1 if step > 0 else -1), step)


def _as_bool(value: Any) -> Any:
    return expr.logic_not(expr.logic_not(value))


def _typed_like(value: Any, other: Any) -> Any:
    """Return the value in the other's type where that is needed, since a bit may be compared with 0 and 1."""
    is_a_bit = isinstance(other, expr.Expr) and not hasattr(other.type, "width")
    return bool(value) if is_a_bit and isinstance(value, int) and value in (0, 1) else value
