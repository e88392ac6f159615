"""The values of OpenQASM 3's expressions: numbers, ranges, qubits, bits and conditions."""

import collections
import math
import operator
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from openqasm3 import ast
from qiskit.circuit import ClassicalRegister, Clbit, Qubit
from qiskit.circuit.classical import expr

from ...._base.state import MAX_SITES

# Each name's value. A register is a Qiskit register or a list of bits, and an inner scope comes first.
Scope: TypeAlias = collections.ChainMap[str, Any]

CONSTANTS = {
    **dict.fromkeys(("pi", "\N{GREEK SMALL LETTER PI}"), math.pi),
    **dict.fromkeys(("tau", "\N{GREEK SMALL LETTER TAU}"), math.tau),
    **dict.fromkeys(("euler", "\N{EULER CONSTANT}"), math.e),
}
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "**": math.pow}
# Each of these has one form for numbers that are known, and one for measured bits.
_COMPARISONS = {
    "==": (operator.eq, expr.equal),
    "!=": (operator.ne, expr.not_equal),
    "<": (operator.lt, expr.less),
    "<=": (operator.le, expr.less_equal),
    ">": (operator.gt, expr.greater),
    ">=": (operator.ge, expr.greater_equal),
}
_LOGIC = {
    "&&": (lambda left, right: bool(left and right), expr.logic_and),
    "||": (lambda left, right: bool(left or right), expr.logic_or),
    "&": (operator.and_, expr.bit_and),
    "|": (operator.or_, expr.bit_or),
    "^": (operator.xor, expr.bit_xor),
}
_RELATIONS: dict[str, tuple[Any, Any]] = _COMPARISONS | _LOGIC
_FUNCTIONS: dict[str, Any] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "exp", "sqrt")},
    **{f"arc{name}": getattr(math, f"a{name}") for name in ("sin", "cos", "tan")},
    "log": lambda value: math.log(value),  # with no base
    "floor": lambda value: float(math.floor(value)),
    "ceiling": lambda value: float(math.ceil(value)),
}
_FLOATS: dict[int, Any] = {16: np.float16, 32: np.float32, 64: np.float64}


class _Bits(int):
    """A whole number of a known width, which ~ and the rotations need."""

    width: int

    def __new__(cls, value: int, width: int) -> "_Bits":
        if not 0 < width <= MAX_SITES:
            raise ValueError(f"a value cannot have {width} bits; correct it")
        bits = super().__new__(cls, value % 2**width)
        bits.width = width
        return bits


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
        if float(value) != value:
            raise ValueError(f"{value} has more digits than an angle or a power can hold; reduce it")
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
        if not all(issubclass(each, kind) for each in set(map(type, bits))):
            raise ValueError(f"expected {'classical bits' if kind is Clbit else 'qubits'}; check the name")
        return value

    def condition(self, node: Any, scope: Scope) -> Any:
        """Return the condition of an `if`: a bool if it is known already, or else Qiskit's expression."""
        return _as_bool(self._value(node, scope, may_round=True))

    def constant(self, kind: Any, node: Any, scope: Scope) -> Any:
        """Return the value of a constant of this type."""
        value = self._number(node, scope, may_round=not isinstance(kind, ast.FloatType))
        if isinstance(value, float) and not isinstance(kind, ast.FloatType) and not value.is_integer():
            raise ValueError(f"{value} is no whole number; declare the constant a float")
        return self._cast(kind, value, scope)

    def _number(self, node: Any, scope: Scope, may_round: bool) -> Any:
        value = self._value(node, scope, may_round)
        if isinstance(value, expr.Expr):
            raise ValueError("only numbers that are known while reading can stand here; write out the value")
        return value

    def _value(self, node: Any, scope: Scope, may_round: bool) -> Any:
        """Return a number, or Qiskit's expression if the value depends on measured bits."""
        if isinstance(node, ast.BitstringLiteral):
            return _Bits(node.value, node.width)
        if isinstance(node, ast.IntegerLiteral | ast.FloatLiteral | ast.BooleanLiteral):
            return node.value
        if isinstance(node, ast.Identifier) and isinstance(value := scope.get(node.name), int | float):
            return value
        if isinstance(node, ast.Cast):
            may_round = not isinstance(node.type, ast.FloatType)
            return self._cast(node.type, self._value(node.argument, scope, may_round), scope)
        if isinstance(node, ast.FunctionCall):
            arguments = [self._number(each, scope, may_round=False) for each in node.arguments]
            return self._call(node.name.name, arguments)
        if isinstance(node, ast.UnaryExpression) and node.op.name == "-":
            return -self._number(node.expression, scope, may_round)
        if isinstance(node, ast.UnaryExpression):
            return _negation(node.op.name, self._value(node.expression, scope, may_round))
        if isinstance(node, ast.BinaryExpression) and node.op.name in _RELATIONS:
            return self._relation(node, scope)
        if isinstance(node, ast.BinaryExpression):
            left, right = (self._number(side, scope, may_round) for side in (node.lhs, node.rhs))
            return self._arithmetic(left, node.op.name, right, may_round)
        if not isinstance(node, ast.Identifier | ast.IndexExpression | ast.Concatenation):
            raise ValueError("only real numbers and bits are read here; write out the value")
        bits = self.operand(node, scope, Clbit)
        # A slice becomes a register of this condition alone, and none of the circuit's.
        return expr.lift(
            bits if isinstance(bits, Clbit | ClassicalRegister) else ClassicalRegister(bits=bits)
        )

    def _relation(self, node: Any, scope: Scope) -> Any:
        symbol = node.op.name
        of_numbers, of_bits = _RELATIONS[symbol]
        left = self._value(node.lhs, scope, may_round=True)
        if symbol in ("&&", "||") and not isinstance(left, expr.Expr) and bool(left) == (symbol == "||"):
            return bool(left)  # the right side may not even be valid
        right = self._value(node.rhs, scope, may_round=True)
        if isinstance(left, expr.Expr) or isinstance(right, expr.Expr):
            return of_bits(_typed_like(left, right), _typed_like(right, left))
        return of_numbers(left, right)

    def _cast(self, kind: Any, value: Any, scope: Scope) -> Any:
        width = None if getattr(kind, "size", None) is None else self.integer(kind.size, scope)
        if isinstance(kind, ast.BoolType):
            return _as_bool(value)
        if isinstance(value, expr.Expr):
            own_width = getattr(value.type, "width", 1)
            if isinstance(kind, ast.UintType) and width in (None, own_width):
                return value
        elif isinstance(kind, ast.FloatType) and (width or 64) in _FLOATS:
            return float(_FLOATS[width or 64](value))
        elif (
            isinstance(kind, ast.UintType | ast.BitType)
            and value >= 0
            and int(value).bit_length() <= (width or 64)
        ):
            return int(value) if width is None else _Bits(int(value), width)
        elif isinstance(kind, ast.IntType) and int(value).bit_length() < (width or 64):
            return int(value)
        raise ValueError("the type is not read, or the value does not fit it; use bool, int, uint or float")

    def _call(self, name: str, arguments: list[Any]) -> Any:
        if name in _FUNCTIONS and len(arguments) == 1:
            try:
                return _FUNCTIONS[name](*arguments)
            except ValueError:
                raise ValueError(f"{name}({arguments[0]}) has no real value; correct it") from None
        if name == "popcount" and len(arguments) == 1 and isinstance(arguments[0], int) and arguments[0] >= 0:
            return arguments[0].bit_count()
        if name in ("mod", "pow") and len(arguments) == 2:
            left, right = arguments
            if name == "mod" and isinstance(left + right, float) and min(left, right) >= 0:
                return left % right
            return self._arithmetic(left, "%" if name == "mod" else "**", right, may_round=False)
        if name in ("rotl", "rotr") and len(arguments) == 2 and isinstance(arguments[0], _Bits):
            bits, distance = arguments
            leftwards = (distance if name == "rotl" else -distance) % bits.width
            return _Bits(bits << leftwards | bits >> (bits.width - leftwards), bits.width)
        raise ValueError(f"{name} is no built-in function of such arguments; write out the value")

    def _arithmetic(self, left: Any, symbol: str, right: Any, may_round: bool) -> Any:
        if symbol not in (*_ARITHMETIC, "%"):
            raise ValueError(f"{symbol} is not read; write out the value")
        are_whole = isinstance(left, int) and isinstance(right, int)
        if are_whole and symbol in ("/", "%"):
            return self._whole_division(left, symbol, right, may_round)
        if symbol == "%" or (are_whole and symbol == "**" and right < 0):
            raise ValueError(f"{left} {symbol} {right} has no agreed meaning; write out the value")
        value = _ARITHMETIC[symbol](left, right)
        if are_whole and symbol == "**":
            value = left**right  # which has not overflowed
        widths = [each.width for each in (left, right) if isinstance(each, _Bits)]
        if are_whole and widths and not 0 <= value < 2 ** max(widths):
            self.warn(
                "overflow", f"{left} {symbol} {right} was taken to be {value}, which does not fit its type"
            )
        return value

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
            raise ValueError("expected qubits or bits; check the name")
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
    return expr.logic_not(expr.logic_not(value)) if isinstance(value, expr.Expr) else bool(value)


def _negation(symbol: str, value: Any) -> Any:
    if isinstance(value, expr.Expr):
        return expr.logic_not(value) if symbol == "!" else expr.bit_not(value)
    if symbol == "!" or isinstance(value, bool):
        return not value
    if not isinstance(value, _Bits):
        raise ValueError(f'~{value} depends on a width that is not stated; write the bits, as in ~"001"')
    return _Bits(~value, value.width)


def _typed_like(value: Any, other: Any) -> Any:
    """Return the value in the other's type where that is needed, since a bit may be compared with 0 and 1."""
    is_a_bit = isinstance(other, expr.Expr) and not hasattr(other.type, "width")
    if isinstance(value, bool | float | expr.Expr):
        return value
    return bool(value) if is_a_bit and value in (0, 1) else int(value)
