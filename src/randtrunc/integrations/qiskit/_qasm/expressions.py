"""The values of OpenQASM 3's expressions: numbers, ranges, qubits, bits and conditions."""

import collections
import math
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from openqasm3 import ast
from qiskit.circuit import ClassicalRegister, Clbit, Qubit
from qiskit.circuit.classical import expr, types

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


class _Unsigned(int):
    """A uint or a bit string. ~ and the rotations need its width, which is None if none was declared."""

    width: int | None

    def __new__(cls, value: int, width: int | None) -> "_Unsigned":
        if width is not None and not 0 < width <= MAX_SITES:
            raise ValueError(f"a value cannot have {width} bits; correct it")
        if value < 0 or value.bit_length() > (width or 64):
            raise ValueError(f"{value} overflows its unsigned type; use an int, or a wider type")
        number = super().__new__(cls, value)
        number.width = width
        return number


class _Signed(NamedTuple):
    """Measured bits that were cast to an int. Qiskit has no such type."""

    bits: Any
    width: int

    def shifted(self, value: Any) -> Any:
        """Return a value plus 2^(width - 1), which keeps the order and is never negative for the bits."""
        sign = 2 ** (self.width - 1)
        if isinstance(value, _Signed) and value.width == self.width:
            return expr.bit_xor(value.bits, True if isinstance(value.bits.type, types.Bool) else sign)
        if not (isinstance(value, int) and -sign <= value < sign):
            raise ValueError(f"an int[{self.width}] is compared with what it cannot hold; correct it")
        return value + sign


class Evaluator:
    """Evaluates expressions as the specification defines them.

    `may_round` says whether a division of whole numbers may lose its fraction. In an angle it may not, since
    nobody who writes 3/4*pi means 0.
    """

    def __init__(self) -> None:
        self.physical_qubits: list[Any] = []  # $0, $1 and so on, up to the highest in use
        self.line = 0  # of the statement that is being read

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
        value = self._number(node, scope, may_round=True)
        if isinstance(value, float) and not isinstance(kind, ast.FloatType) and not value.is_integer():
            raise ValueError(f"{value} is no whole number; declare the constant a float")
        return self.cast(kind, value, scope)

    def _number(self, node: Any, scope: Scope, may_round: bool) -> Any:
        value = self._value(node, scope, may_round)
        if isinstance(value, expr.Expr | _Signed):
            raise ValueError("only numbers that are known while reading can stand here; write out the value")
        return value

    def _value(self, node: Any, scope: Scope, may_round: bool) -> Any:
        """Return a number, or Qiskit's expression if the value depends on measured bits."""
        if isinstance(node, ast.BitstringLiteral):
            return _Unsigned(node.value, node.width)
        if isinstance(node, ast.IntegerLiteral | ast.FloatLiteral | ast.BooleanLiteral):
            return node.value
        if isinstance(node, ast.Identifier) and isinstance(value := scope.get(node.name), int | float):
            return value
        if isinstance(node, ast.Cast):
            may_round |= not isinstance(node.type, ast.FloatType)
            return self.cast(node.type, self._value(node.argument, scope, may_round), scope)
        if isinstance(node, ast.FunctionCall):
            arguments = [self._number(each, scope, may_round) for each in node.arguments]
            return self._call(node.name.name, arguments, may_round)
        if isinstance(node, ast.UnaryExpression) and node.op.name == "-":
            value = self._number(node.expression, scope, may_round)
            return _Unsigned(-value, None) if _never_becomes_signed(value) else -value
        if isinstance(node, ast.UnaryExpression):
            inner = getattr(node.expression, "type", None)
            if node.op.name == "~" and isinstance(inner, ast.UintType) and inner.size is None:
                raise ValueError("~ depends on a width that is not stated; give the uint a size")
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
        if symbol in ("&&", "||") and isinstance(left, int | float) and bool(left) == (symbol == "||"):
            return bool(left)  # the right side may not even be valid
        right = self._value(node.rhs, scope, may_round=True)
        if signed := [each for each in (left, right) if isinstance(each, _Signed)]:
            if symbol not in _COMPARISONS:
                raise ValueError("measured bits as an int are only compared; cast them to a uint or a bool")
            left, right = signed[0].shifted(left), signed[0].shifted(right)
        if isinstance(left, expr.Expr) or isinstance(right, expr.Expr):
            return of_bits(_typed_like(left, right), _typed_like(right, left))
        if min(left, right) < 0 and any(map(_never_becomes_signed, (left, right))):
            raise ValueError(f"in {left} {symbol} {right}, the negative number overflows a uint; use an int")
        return of_numbers(left, right)

    def cast(self, kind: Any, value: Any, scope: Scope) -> Any:
        """Return a value in this type."""
        width = None if getattr(kind, "size", None) is None else self.integer(kind.size, scope)
        if isinstance(kind, ast.BoolType):
            return _as_bool(value)
        if isinstance(value, expr.Expr):
            own_width = getattr(value.type, "width", 1)
            if isinstance(kind, ast.UintType) and width in (None, own_width):
                return value
            if isinstance(kind, ast.IntType) and width == own_width:
                return _Signed(value, own_width)
        elif isinstance(kind, ast.FloatType) and (width or 64) in _FLOATS:
            return float(_FLOATS[width or 64](value))
        elif isinstance(kind, ast.UintType | ast.BitType):
            return _Unsigned(int(value), width or (1 if isinstance(kind, ast.BitType) else width))
        elif isinstance(kind, ast.IntType) and 0 < (bits := width or 64) <= MAX_SITES:
            if isinstance(value, _Unsigned) and value.width == bits:
                return value - 2**bits * (value >> (bits - 1))  # two's complement
            if -(2 ** (bits - 1)) <= int(value) < 2 ** (bits - 1):
                return int(value)
        raise ValueError("the type is not read, or the value does not fit it; use bool, int, uint or float")

    def _call(self, name: str, arguments: list[Any], may_round: bool) -> Any:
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
            return self._arithmetic(left, "%" if name == "mod" else "**", right, may_round)
        if name in ("rotl", "rotr") and len(arguments) == 2 and getattr(arguments[0], "width", None):
            bits, distance = arguments
            leftwards = (distance if name == "rotl" else -distance) % bits.width
            rotated = bits << leftwards | bits >> (bits.width - leftwards)
            return _Unsigned(rotated % 2**bits.width, bits.width)
        raise ValueError(f"{name} is no built-in function of such arguments; write out the value")

    def _arithmetic(self, left: Any, symbol: str, right: Any, may_round: bool) -> Any:
        if symbol not in (*_ARITHMETIC, "%"):
            raise ValueError(f"{symbol} is not read; write out the value")
        are_whole = isinstance(left, int) and isinstance(right, int)
        if are_whole and symbol in ("/", "%"):
            value = _whole_division(left, symbol, right, may_round)
        elif symbol == "%" or (are_whole and symbol == "**" and right < 0):
            raise ValueError(f"{left} {symbol} {right} has no agreed meaning; write out the value")
        else:
            value = _ARITHMETIC[symbol](left, right)
        if are_whole and symbol == "**":
            value = left**right  # which has not overflowed
        widths = [each.width for each in (left, right) if isinstance(each, _Unsigned)]
        if not (are_whole and widths):
            return value
        return _Unsigned(value, None if None in widths else max(filter(None, widths)))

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
        if not positions or not 0 <= positions[-1] < size:
            problem = f"goes past its register of {size}" if positions else "is empty"
            raise ValueError(f"a slice {problem}; a range includes both its ends, so correct them")
        return [register[position] for position in positions]


def _whole_division(left: int, symbol: str, right: int, may_round: bool) -> int:
    """Return the quotient or the remainder, rounding towards 0 as C does."""
    is_negative = (left < 0) != (right < 0)
    quotient = abs(left) // abs(right) * (-1 if is_negative else 1)
    remainder = left - quotient * right
    if remainder and not may_round and symbol == "/":
        raise ValueError(
            f"{left}/{right} is {quotient}, since OpenQASM 3 divides whole numbers without a fraction; write "
            f"{left}.0/{right} for {left / right:.6g}, or int({left}/{right}) for {quotient}"
        )
    if remainder and not may_round and is_negative:
        raise ValueError(
            f"{left} % {right} is {remainder} in C and {left % right} in Python; write out the value"
        )
    return quotient if symbol == "/" else remainder


def _never_becomes_signed(value: Any) -> bool:
    """Say whether C keeps a value unsigned in arithmetic. It makes a narrow one an int first."""
    return isinstance(value, _Unsigned) and (value.width or 64) >= 32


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
    if isinstance(value, _Signed):
        value = value.bits
    return expr.logic_not(expr.logic_not(value)) if isinstance(value, expr.Expr) else bool(value)


def _negation(symbol: str, value: Any) -> Any:
    if symbol == "!":
        value = _as_bool(value)
    if isinstance(value, expr.Expr):
        return expr.logic_not(value) if symbol == "!" else expr.bit_not(value)
    if symbol == "!" or isinstance(value, bool):
        return not value
    if not isinstance(value, _Unsigned) or value.width is None:
        raise ValueError(f'~{value} depends on a width that is not stated; write the bits, as in ~"001"')
    return _Unsigned(~value % 2**value.width, value.width)


def _typed_like(value: Any, other: Any) -> Any:
    """Return the value in the other's type where that is needed, since a bit may be compared with 0 and 1."""
    is_a_bit = isinstance(other, expr.Expr) and not hasattr(other.type, "width")
    if isinstance(value, bool | float | expr.Expr):
        return value
    if value < 0:
        raise ValueError(f"measured bits are never {value}; cast them first, as in int[4](c)")
    return bool(value) if is_a_bit and value in (0, 1) else int(value)
