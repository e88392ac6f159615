"""Qiskit's importer of OpenQASM 3, with the conditions that its exporter and Cirq's write."""

from typing import Any

from ..._base.extras import needs_extra

with needs_extra("qiskit"):
    import openqasm3
    from openqasm3 import ast
    from qiskit import ClassicalRegister
    from qiskit.circuit import Clbit
    from qiskit.circuit.classical import expr
    from qiskit_qasm3_import.converter import ConvertVisitor
    from qiskit_qasm3_import.expression import ValueResolver

_COMPARISONS = {"==": expr.equal, "!=": expr.not_equal}
_OPERATORS = {
    "&&": expr.logic_and,
    "||": expr.logic_or,
    "&": expr.bit_and,
    "|": expr.bit_or,
    "^": expr.bit_xor,
    **_COMPARISONS,
}
_NEGATIONS = {"!": expr.logic_not, "~": expr.bit_not}


def loads(text: str) -> Any:
    circuit = _Importer().convert(openqasm3.parse(text), source=text).circuit
    # With physical qubits it adds a layout that moves nothing, and that Qiskit itself cannot read.
    circuit._layout = None  # noqa: SLF001 - there is no setter
    return circuit


class _Importer(ConvertVisitor):
    def _resolve_condition(self, node: Any, context: Any) -> Any:
        return _as_bool(self._value(node, context))

    def _value(self, node: Any, context: Any) -> Any:
        """An expression, or a constant."""
        if isinstance(node, ast.Cast) and isinstance(node.type, ast.BoolType):
            return _as_bool(self._value(node.argument, context))
        if isinstance(node, ast.UnaryExpression) and node.op.name in _NEGATIONS:
            return _NEGATIONS[node.op.name](self._value(node.expression, context))
        if isinstance(node, ast.BinaryExpression) and node.op.name in _OPERATORS:
            left = self._value(node.lhs, context)
            right = self._value(node.rhs, context)
            return _OPERATORS[node.op.name](_typed_like(left, right), _typed_like(right, left))
        if isinstance(node, ast.BinaryExpression) and node.op.name in ("<", ">", "<=", ">=", "<<", ">>"):
            raise ValueError(f"a condition with {node.op.name} is not supported; use ==, !=, &, |, ^ and !")
        value, _ = ValueResolver(context, strict=True).visit(node)
        if isinstance(value, int):
            return value
        if not isinstance(value, Clbit | ClassicalRegister):
            value = self._register_of(list(value), context)
        return expr.lift(value)

    def _register_of(self, bits: list[Any], context: Any) -> Any:
        register = ClassicalRegister(bits=bits)
        context.circuit.add_register(register)
        return register


def _as_bool(value: Any) -> Any:
    return expr.logic_not(expr.logic_not(value))


def _typed_like(value: Any, other: Any) -> Any:
    """A bit may be compared with 0 and 1."""
    is_a_bit = isinstance(other, expr.Expr) and not hasattr(other.type, "width")
    return bool(value) if is_a_bit and isinstance(value, int) and value in (0, 1) else value
