"""Parse an OpenQASM 3 program, and turn its statements into a Qiskit circuit."""

import collections
import contextlib
import functools
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import openqasm3.parser
from openqasm3 import ast
from qiskit import circuit
from qiskit.circuit.classical import expr
from qiskit.exceptions import QiskitError

from ...._base.files import PathLike
from ...._base.messages import shortened
from ...._base.state import MAX_SITES
from ...._circuits.gates import MAX_GATES, require_few_gates
from ...._circuits.qiskit_reader import FROM_QASM_3
from .expressions import CONSTANTS, Evaluator, Scope
from .standard_gates import GLOBAL_PHASE, GateType, standard_gates, vendor_definitions

BLOCKS = ("block", "body", "if_block", "else_block")  # the members of a statement that hold others


def statements_in(code: str, path: PathLike) -> list[Any]:
    """Return the statements of a program. Each knows its line."""
    complaints = io.StringIO()
    try:
        with contextlib.redirect_stderr(complaints):
            return list(openqasm3.parser.parse(code).statements)
    except Exception as error:  # the parser's errors have no common class
        token = getattr(next(iter(getattr(error.__cause__, "args", ())), None), "offendingToken", None)
        token = getattr(error.__cause__, "offendingToken", token)
        found = str(error) if token is None else f"line {token.line}: unexpected {token.text!r}"
        detail = complaints.getvalue() or found
        detail = shortened(" ".join(detail.split()), 160) or "syntax error"
        raise ValueError(f"{path} is not valid OpenQASM 3: {detail}") from error


# Turn the statements of an OpenQASM 3 program into a Qiskit circuit.
#
# The rule is that each statement means what the specification says, or stops the reader. Loops are unrolled
# and
# gate definitions are evaluated with their actual arguments, so every value is a plain number.
#
# Qiskit's own importer is not used. It binds a gate's arguments in alphabetical order, reads q[0:-1] as
# empty,
# divides a loop's variable as a float, and raises a rotation to a fractional power on the wrong branch.

_DECLARATIONS = (ast.QubitDeclaration, ast.ClassicalDeclaration, ast.QuantumGateDefinition, ast.Include)
_REFUSED = {
    (ast.WhileLoop, ast.SwitchStatement, ast.BreakStatement, ast.ContinueStatement): (
        "classical control by while, switch, break or continue is not supported; use if, or a fixed loop"
    ),
    (ast.IODeclaration,): "an input is an unbound parameter, and an output is not read; write out the values",
    (ast.Pragma,): "the pragma may change the circuit, and is not read; remove it",
}
# The members of Qiskit's DataBin, which no register of a Sampler's result may be called.
_RESERVED_NAMES = ("items", "keys", "values", "shape", "size", "ndim")
_DISPUTED_PHASE = (
    "Qiskit and the versions of OpenQASM 3 give U, u2 and u3 different global phases, and a control or a "
    "fractional power makes that matter; write the gate with cu, or with rz, ry and gphase"
)


class _Instruction(NamedTuple):
    operation: Any
    qubits: Sequence[Any]
    clbits: Sequence[Any] = ()


def interpret(statements: Sequence[Any]) -> Any:
    """Return the program's circuit. A ValueError names the line that cannot be read."""
    interpreter = _Interpreter()
    try:
        return interpreter.circuit_of(statements)
    except (ValueError, TypeError, ArithmeticError, RecursionError, QiskitError) as error:
        raise ValueError(f"line {interpreter.values.line}: {getattr(error, 'message', error)}") from error


class _Interpreter:
    def __init__(self) -> None:
        self.values = Evaluator()
        self._circuit = circuit.QuantumCircuit(name=FROM_QASM_3)
        # A file's own definitions come first, so they may have the names of those that it did not include.
        self._gates = collections.ChainMap[str, GateType]({}, standard_gates())
        self._constants = dict[str, Any](CONSTANTS)  # the file's global ones, which its gates may use
        self._steps = 0
        self._is_counting = False  # the steps of a loop, before any is built
        self._is_in_a_loop = False
        for definition in vendor_definitions():
            self._define(definition)
        self._gates = self._gates.new_child()

    def circuit_of(self, statements: Sequence[Any]) -> Any:
        scope = collections.ChainMap[str, Any]({}, CONSTANTS)
        instructions: list[_Instruction] = []
        for statement in statements:
            self.values.line = statement.span.start_line
            if isinstance(statement, _DECLARATIONS):
                instructions += self._declare(statement, scope)
            else:
                instructions += self._run([statement], scope, self._gates)
            if isinstance(statement, ast.AliasStatement):
                self._report_an_alias(statement.target.name, scope)
            if isinstance(statement, ast.ConstantDeclaration):
                self._constants[statement.identifier.name] = scope[statement.identifier.name]
            if self.values.physical_qubits and self._circuit.qubits:
                raise ValueError("the file has both declared and physical qubits; use one kind")
        self._circuit.add_bits(self.values.physical_qubits)
        return _filled(self._circuit, instructions)

    def _declare(self, node: Any, scope: Scope) -> list[_Instruction]:
        if isinstance(node, ast.Include):
            if node.filename != "stdgates.inc":
                raise ValueError(
                    "only stdgates.inc can be included; copy the other file's text into this one"
                )
        elif isinstance(node, ast.QuantumGateDefinition):
            self._define(node)
        elif isinstance(node, ast.QubitDeclaration):
            size = self._size(node.size, scope, self._circuit.num_qubits)
            qubits = [circuit.Qubit() for _ in range(size)]
            _bind(scope, node.qubit.name, qubits[0] if node.size is None else qubits)
            self._circuit.add_bits(qubits)
        elif isinstance(node.type, ast.BitType):
            return self._declare_bits(node, scope)
        else:
            raise ValueError("classical variables other than bits are not supported; declare them const")
        return []

    def _size(self, node: Any, scope: Scope, declared: int) -> int:
        size = 1 if node is None else self.values.integer(node, scope)
        if not 0 <= size <= MAX_SITES - declared:
            raise ValueError(f"a register of {size} is negative or past the limit of {MAX_SITES}; correct it")
        return size

    def _declare_bits(self, node: Any, scope: Scope) -> list[_Instruction]:
        """Add a classical register.

        A single bit is a register of one, since a Sampler reports only registers.
        """
        size = self._size(node.type.size, scope, self._circuit.num_clbits)
        register = circuit.ClassicalRegister(size, _register_name(node.identifier.name))
        _bind(scope, node.identifier.name, register[0] if node.type.size is None else register)
        self._circuit.add_register(register)
        if node.init_expression is None:
            return []
        if not isinstance(node.init_expression, ast.QuantumMeasurement):
            raise ValueError("bits start as 0, or as a measurement's outcome; leave out the value")
        return self._measure(node.init_expression.qubit, node.identifier, scope)

    def _report_an_alias(self, name: str, scope: Scope) -> None:
        """Add a register for a name that the whole file gives to some bits, so that the result has it too."""
        bits = _listed(scope[name])
        if bits and isinstance(bits[0], circuit.Clbit):
            self._circuit.add_register(circuit.ClassicalRegister(name=_register_name(name), bits=bits))

    def _define(self, node: Any) -> None:
        name = node.name.name
        if name in self._gates.maps[0]:
            raise ValueError(f"the gate {name} is defined twice; rename one")
        # The names are looked up now, so a gate cannot call itself, or one that is defined later.
        calls = list(_called_names(node.body))
        gates = {called: _gate_named(called, self._gates) for called in calls}
        constants = dict(self._constants)
        names = [identifier.name for identifier in (*node.arguments, *node.qubits)]

        @functools.cache
        def build(*arguments: float) -> Any:
            body = circuit.QuantumCircuit(len(node.qubits))
            scope = collections.ChainMap[str, Any]({}, constants)
            for local_name, value in zip(names, (*arguments, *body.qubits), strict=True):
                _bind(scope, local_name, value)
            # Qiskit takes some names, such as "store", for its own instructions.
            gate = circuit.Gate(f"gate_{name}", body.num_qubits, list(arguments))
            gate.definition = _filled(body, self._run(node.body, scope, gates))
            return gate

        is_disputed = any(gate.has_a_disputed_phase for gate in gates.values())
        size = max(1, sum(gates[called].size for called in calls))
        self._gates[name] = GateType(len(node.arguments), len(node.qubits), build, is_disputed, size)

    def _run(self, body: Sequence[Any], scope: Scope, gates: Mapping[str, GateType]) -> list[_Instruction]:
        instructions: list[_Instruction] = []
        for node in body:
            self.values.line = node.span.start_line
            before = self._steps
            instructions += self._statement(node, scope, gates)
            self._steps = max(self._steps, before + 1)
            require_few_gates(self._steps)
        return instructions

    def _statement(self, node: Any, scope: Scope, gates: Mapping[str, GateType]) -> list[_Instruction]:
        if isinstance(node, ast.QuantumGate):
            return self._apply(_gate_named(node.name.name, gates), node.arguments, node, scope)
        if isinstance(node, ast.QuantumPhase):
            return self._apply(GLOBAL_PHASE, [node.argument], node, scope)
        if isinstance(node, ast.QuantumMeasurementStatement):
            return self._measure(node.measure.qubit, node.target, scope)
        if isinstance(node, ast.QuantumReset):
            qubits = self._counted(self._qubits(node.qubits, scope))
            return [_Instruction(circuit.Reset(), [qubit]) for qubit in qubits]
        if isinstance(node, ast.BranchingStatement):
            return self._branch(node, scope, gates)
        if isinstance(node, ast.ForInLoop):
            return self._loop(node, scope, gates)
        if isinstance(node, ast.Box):
            if node.annotations:
                raise ValueError("the box's annotation may change the circuit, and is not read; remove it")
            return self._run(node.body, scope.new_child(), gates)
        if isinstance(node, ast.QuantumBarrier | ast.DelayInstruction):
            for operand in node.qubits:
                self._qubits(operand, scope)  # a physical qubit counts even if it only waits
        elif isinstance(node, ast.AliasStatement):
            _bind(scope, node.target.name, self.values.operand(node.value, scope))
        elif isinstance(node, ast.ConstantDeclaration):
            _bind(scope, node.identifier.name, self.values.constant(node.type, node.init_expression, scope))
        else:
            raise ValueError(_refusal(node))
        return []

    def _apply(self, gate: GateType, arguments: Sequence[Any], node: Any, scope: Scope) -> list[_Instruction]:
        if len(arguments) != gate.parameters:
            raise ValueError(f"the gate takes {gate.parameters} parameters, not {len(arguments)}; correct it")
        modifiers = [self._modifier(modifier, scope) for modifier in reversed(node.modifiers)]
        if gate.has_a_disputed_phase and any(map(_shows_a_phase, modifiers)):
            raise ValueError(_DISPUTED_PHASE)
        width = gate.qubits + sum(getattr(modifier, "num_ctrl_qubits", 0) for modifier in modifiers)
        operands = [self.values.operand(operand, scope, circuit.Qubit) for operand in node.qubits]
        if gate is GLOBAL_PHASE:
            del operands[width:]  # it may name qubits after its controls, and does the same to all
        if len(operands) != width:
            raise ValueError(f"the gate acts on {width} qubits, not {len(operands)}; correct it")
        targets = _broadcast(operands, self._counted(_positions(operands), gate.size))
        if not targets:
            return []
        if any(len(set(qubits)) < width for qubits in targets):
            raise ValueError("the gate has one qubit twice; correct it")
        operation = gate.build(*(self.values.real(argument, scope) for argument in arguments))
        # The reader of circuits applies modifiers to exact matrices, where Qiskit would synthesise them.
        modified = circuit.AnnotatedOperation(operation, modifiers) if modifiers else operation
        return [_Instruction(modified, qubits) for qubits in targets]

    def _counted(self, targets: Sequence[Any], size: int = 1) -> Sequence[Any]:
        """Count an operation on each target, and return those on which it is to be built."""
        self._steps += size * len(targets)
        require_few_gates(self._steps)
        return () if self._is_counting else targets

    def _modifier(self, node: Any, scope: Scope) -> Any:
        kind = node.modifier.name
        if kind == "inv":
            return circuit.InverseModifier()
        if kind == "pow":
            return circuit.PowerModifier(self.values.real(node.argument, scope))
        controls = 1 if node.argument is None else self.values.integer(node.argument, scope)
        if not 1 <= controls <= MAX_SITES:
            raise ValueError(f"a gate cannot have {controls} controls; correct it")
        return circuit.ControlModifier(controls, 0 if kind == "negctrl" else 2**controls - 1)

    def _measure(self, source: Any, target: Any, scope: Scope) -> list[_Instruction]:
        if target is None:
            raise ValueError("the measurement's outcome goes nowhere; store it, as in c = measure q")
        qubits = self._qubits(source, scope)
        clbits = _listed(self.values.operand(target, scope, circuit.Clbit))
        if len(qubits) != len(clbits):
            raise ValueError(f"{len(qubits)} qubits are measured into {len(clbits)} bits; give one for each")
        return [
            _Instruction(circuit.Measure(), [qubits[i]], [clbits[i]])
            for i in self._counted(range(len(qubits)))
        ]

    def _branch(self, node: Any, scope: Scope, gates: Mapping[str, GateType]) -> list[_Instruction]:
        condition = self.values.condition(node.condition, scope)
        if isinstance(condition, bool):
            return self._run(node.if_block if condition else node.else_block, scope.new_child(), gates)
        bodies = [self._run(body, scope.new_child(), gates) for body in (node.if_block, node.else_block)]
        inside = [instruction for body in bodies for instruction in body]
        tested = [bit for variable in expr.iter_vars(condition) for bit in _listed(variable.var)]
        qubits = list(dict.fromkeys(qubit for each in inside for qubit in each.qubits))
        clbits = list(dict.fromkeys([*tested, *(clbit for each in inside for clbit in each.clbits)]))
        if_body, else_body = (_filled(circuit.QuantumCircuit(qubits, clbits), body) for body in bodies)
        operation = circuit.IfElseOp(condition, if_body, else_body if node.else_block else None)
        return [_Instruction(operation, qubits, clbits)]

    def _loop(self, node: Any, scope: Scope, gates: Mapping[str, GateType]) -> list[_Instruction]:
        if not isinstance(node.type, ast.IntType | ast.UintType):
            raise ValueError("a loop's variable must be an int or a uint; write the other values out")
        values = self.values.integers(node.set_declaration, scope)
        require_few_gates(len(values[: MAX_GATES + 1]))
        name = node.identifier.name
        before = self._steps
        if self._is_counting and values and not _decides_the_size(name, node.block):
            self._run(
                node.block, scope.new_child({name: self.values.cast(node.type, values[0], scope)}), gates
            )
            self._counted(values[1:], self._steps - before)
            return []
        is_outermost = not self._is_in_a_loop
        if is_outermost:
            # A first pass builds nothing, so that a loop past the limit is refused at once.
            self._is_in_a_loop = self._is_counting = True
            self._loop(node, scope, gates)
            self._is_counting = False
            self._steps = before
        instructions = []
        for value in values:
            typed = self.values.cast(node.type, value, scope)
            instructions += self._run(node.block, scope.new_child({name: typed}), gates)
        self._is_in_a_loop = not is_outermost
        return instructions

    def _qubits(self, node: Any, scope: Scope) -> list[Any]:
        return _listed(self.values.operand(node, scope, circuit.Qubit))


def _refusal(node: Any) -> str:
    kind = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", type(node).__name__).lower()
    if isinstance(node, _DECLARATIONS):
        return f"a {kind} cannot stand inside a block; move it to the top of the file"
    reasons = (reason for kinds, reason in _REFUSED.items() if isinstance(node, kinds))
    return next(reasons, f"a {kind} is not supported; write out its gates and values")


def _bind(scope: Scope, name: str, value: Any) -> None:
    if name in scope.maps[0]:
        raise ValueError(f"{name} is declared twice; rename one")
    scope[name] = value


def _gate_named(name: str, gates: Mapping[str, GateType]) -> GateType:
    if name not in gates:
        raise ValueError(f"the gate {name} is not defined; define it before it is used")
    return gates[name]


def _called_names(body: Sequence[Any]) -> Iterator[str]:
    for node in body:
        if isinstance(node, ast.QuantumGate):
            yield node.name.name
        for block in BLOCKS:
            yield from _called_names(getattr(node, block, ()))


def _decides_the_size(name: str, node: Any, is_deciding: bool = False) -> bool:
    """Say whether a variable may change the number of gates: in a range, a condition or a constant."""
    if isinstance(node, list):
        return any(_decides_the_size(name, each, is_deciding) for each in node)
    if isinstance(node, ast.Identifier):
        return is_deciding and node.name == name
    if not isinstance(node, ast.QASMNode):
        return False
    is_deciding |= isinstance(node, ast.RangeDefinition | ast.ConstantDeclaration)
    return any(
        _decides_the_size(name, value, is_deciding or member == "condition")
        for member, value in vars(node).items()
    )


def _shows_a_phase(modifier: Any) -> bool:
    return isinstance(modifier, circuit.ControlModifier) or not getattr(modifier, "power", 1.0).is_integer()


def _register_name(name: str) -> str:
    """Return the name that Qiskit's importer gives, which is one that OpenQASM 2 allows."""
    escaped = re.sub(r"\W", "_", name)
    return escaped if re.match("[a-z]", escaped) and escaped not in _RESERVED_NAMES else f"esc_{escaped}"


def _listed(bits: Any) -> list[Any]:
    return [bits] if isinstance(bits, circuit.Qubit | circuit.Clbit) else list(bits)


def _positions(operands: list[Any]) -> range:
    """Return the positions in a gate's registers, each of which has a gate of its own."""
    sizes = {len(operand) for operand in operands if not isinstance(operand, circuit.Qubit)}
    if len(sizes) > 1:
        raise ValueError("the gate's registers differ in size; give registers of one size, or single qubits")
    return range(sizes.pop() if sizes else 1)


def _broadcast(operands: list[Any], positions: Sequence[int]) -> list[tuple[Any, ...]]:
    """Return the qubits of the gate at each position. A single qubit takes part in all."""
    return [
        tuple(each if isinstance(each, circuit.Qubit) else each[i] for each in operands) for i in positions
    ]


def _filled(empty: Any, instructions: Sequence[_Instruction]) -> Any:
    for operation, qubits, clbits in instructions:
        if isinstance(operation, circuit.library.GlobalPhaseGate):
            empty.global_phase += operation.params[0]
        else:
            empty.append(operation, qubits, clbits, copy=False)
    return empty
