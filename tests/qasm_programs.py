"""Random OpenQASM 3 programs, written directly as text, each beside what the specification says it does.

Nothing here uses a parser or Qiskit. A piece of program is a pair: its text, and a function that gives its
meaning from the values of the names in scope.
"""

import numpy as np
from scipy import linalg

X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
H, SWAP = (X + Z) / np.sqrt(2), np.eye(4)[[0, 2, 1, 3]]
# Neither list is in alphabetical order, whichever names are drawn first.
PARAMETER_NAMES = ["theta", "phi", "lam", "b", "a", "p10", "p2", "Z", "\N{GREEK SMALL LETTER ALPHA}"]
QUBIT_NAMES = ["tgt", "ctl", "other"]


def rotation(pauli):
    return lambda angle: linalg.expm(-0.5j * angle * pauli)


def phase(angle):
    return np.diag([1, np.exp(1j * angle)])


def controlled(matrix, value=1):
    blocks = [np.eye(len(matrix)), matrix]
    return linalg.block_diag(*(blocks if value else blocks[::-1]))


def principal_power(matrix, exponent):
    """The eigenvalues' angles are in (-pi, pi]."""
    triangle, basis = linalg.schur(np.asarray(matrix, complex), output="complex")
    angles = np.angle(triangle.diagonal())
    angles[angles < 1e-9 - np.pi] = np.pi
    return basis @ np.diag(np.exp(1j * exponent * angles)) @ basis.conj().T


def four_angles(theta, phi, lam, gamma):
    return controlled(np.exp(1j * gamma) * phase(phi) @ rotation(Y)(theta) @ phase(lam))


def fixed(matrix):
    return (0, len(matrix).bit_length() - 1, lambda: matrix)


# The number of parameters, that of qubits, and the matrix, whose most significant index is the first qubit.
STANDARD = {
    **{name: fixed(matrix) for name, matrix in {"x": X, "y": Y, "z": Z, "h": H, "swap": SWAP}.items()},
    **{
        f"c{name}": fixed(controlled(m)) for name, m in {"x": X, "y": Y, "z": Z, "h": H, "swap": SWAP}.items()
    },
    **{n: fixed(phase(np.pi / d)) for n, d in {"s": 2, "sdg": -2, "t": 4, "tdg": -4}.items()},
    **{f"r{n}": (1, 1, rotation(pauli)) for n, pauli in zip("xyz", (X, Y, Z), strict=True)},
    **{
        f"cr{n}": (1, 2, lambda a, p=p: controlled(rotation(p)(a)))
        for n, p in zip("xyz", (X, Y, Z), strict=True)
    },
    **dict.fromkeys(("p", "phase", "u1"), (1, 1, phase)),
    **dict.fromkeys(("cp", "cphase"), (1, 2, lambda angle: controlled(phase(angle)))),
    "id": fixed(np.eye(2)),
    "CX": fixed(controlled(X)),
    "sx": fixed(principal_power(X, 0.5)),
    "ccx": fixed(controlled(controlled(X))),
    "cu": (4, 2, four_angles),
    "gphase": (1, 0, lambda angle: np.exp(1j * angle) * np.eye(1)),
}


def applied(gates, qubits):
    """The matrix of (matrix, sites) pairs in their order."""
    tensor = np.eye(2**qubits, dtype=complex).reshape(*[2] * qubits, -1)
    for matrix, sites in gates:
        in_front = np.moveaxis(tensor, sites, range(len(sites)))
        product = (matrix @ in_front.reshape(len(matrix), -1)).reshape(in_front.shape)
        tensor = np.moveaxis(product, range(len(sites)), sites)
    return tensor.reshape(2**qubits, -1)


class Writer:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.gates = dict(STANDARD)

    def pick(self, choices):
        return list(choices)[self.rng.integers(len(choices))]

    def angle(self, reals, integers, depth=2):
        kind = self.rng.integers(7 if depth else 3)
        if kind == 0 or (kind < 3 and not reals and not integers):
            value = round(self.rng.uniform(0.2, 9), 3)
            return self.pick(
                [(str(value), lambda _: value), ("pi", lambda _: np.pi), ("euler", lambda _: np.e)]
            )
        if kind < 3 and integers:
            name, divisor = self.pick(integers), int(self.rng.integers(1, 4))
            return f"(int({name} / {divisor}) + 0.5)", lambda names: names[name] // divisor + 0.5
        if kind < 3:
            name = self.pick(reals)
            return name, lambda names: names[name]
        (left, f), (right, g) = (self.angle(reals, integers, depth - 1) for _ in range(2))
        return [
            (f"({left} + {right})", lambda names: f(names) + g(names)),
            (f"({left} - 2 * {right})", lambda names: f(names) - 2 * g(names)),
            (f"(-{left} * {right} / 4)", lambda names: -f(names) * g(names) / 4),
            (f"({left} / 2 ** 2)", lambda names: f(names) / 4),
        ][kind - 3]

    def gate(self, room, reals=(), integers=()):
        """A gate with its modifiers and arguments, on at most `room` qubits: text, width and matrix."""
        fitting = [name for name, (_, width, _) in self.gates.items() if width <= room]
        own = [name for name in fitting if name not in STANDARD]
        name = self.pick(own if own and self.rng.random() < 0.5 else fitting)
        count, width, build = self.gates[name]
        angles = [self.angle(reals, integers) for _ in range(count)]
        text = name + (f"({', '.join(text for text, _ in angles)})" if count else "")
        changes = []
        for _ in range(self.pick([0, 0, 1, 1, 2, 3])):
            exponent = self.pick([2, -3, 0, 0.5, -0.25, 1.5])
            choices = [
                ("inv", 0, lambda m: m.conj().T),
                (f"pow({exponent})", 0, lambda m, exponent=exponent: principal_power(m, exponent)),
                ("ctrl", 1, controlled),
                ("negctrl", 1, lambda m: controlled(m, 0)),
                ("ctrl(2)", 2, lambda m: controlled(controlled(m))),
                ("negctrl(2)", 2, lambda m: controlled(controlled(m, 0), 0)),
            ]
            word, controls, change = self.pick([choice for choice in choices if width + choice[1] <= room])
            text, width = f"{word} @ {text}", width + controls
            changes.append(change)

        def matrix(names):
            result = build(*(value(names) for _, value in angles))
            for change in changes:
                result = change(result)
            return result

        return text, width, matrix

    def definition(self, name):
        parameters = list(self.rng.permutation(PARAMETER_NAMES)[: self.rng.integers(4)])
        qubits = QUBIT_NAMES[: self.rng.integers(1, 4)]
        lines, body = [], []
        for _ in range(self.rng.integers(4)):
            text, width, matrix = self.gate(len(qubits), reals=parameters)
            sites = list(self.rng.permutation(len(qubits))[:width])
            lines.append(f"{text} {', '.join(qubits[site] for site in sites)};")
            body.append((matrix, sites))

        def build(*arguments):
            names = dict(zip(parameters, arguments, strict=True))
            return applied([(matrix(names), sites) for matrix, sites in body], len(qubits))

        self.gates[name] = (len(parameters), len(qubits), build)
        declared = f"({', '.join(parameters)})" if parameters else ""
        return f"gate {name}{declared} {', '.join(qubits)} {{ {' '.join(lines)} }}"

    def index(self, position, size):
        return str(self.pick([position, position - size]))

    def selection(self, name, members):
        """Some of a register's members, as a slice or a set."""
        size = len(members)
        first, last = (int(each) for each in self.rng.integers(size, size=2))
        step = int(self.rng.integers(1, 3)) * (1 if last >= first else -1)
        ends = (self.index(first, size), self.index(last, size))
        positions = [
            i for i in range(size) if min(first, last) <= i <= max(first, last) and (i - first) % step == 0
        ]
        shuffled = list(self.rng.permutation(size)[: 1 + first])
        text, chosen = self.pick(
            [
                (f"[{ends[0]}:{step}:{ends[1]}]", positions if step > 0 else positions[::-1]),
                (
                    f"[{min(first, last)}:{self.index(max(first, last), size)}]",
                    range(min(first, last), max(first, last) + 1),
                ),
                (f"[{ends[0]}:]", range(first, size)),
                (f"[:{ends[1]}]", range(last + 1)),
                ("[{" + ", ".join(self.index(i, size) for i in shuffled) + "}]", shuffled),
                ("", range(size)),
            ]
        )
        return name + text, [members[i] for i in chosen]

    def statement(self, registers):
        """Its text, and its gates as (matrix, sites)."""
        name = self.pick(registers)
        members = registers[name]
        size = len(members)
        kind = self.rng.integers(3)
        if kind == 0:
            text, width, matrix = self.gate(size)
            positions = self.rng.permutation(size)[:width]
            operands = ", ".join(f"{name}[{self.index(position, size)}]" for position in positions)
            return f"{text} {operands};", [(matrix({}), [members[position] for position in positions])]
        if kind == 1:
            text, width, matrix = self.gate(2)
            operand, sites = self.selection(name, members)
            if width == 0:
                return f"{text};", [(matrix({}), [])]
            return f"{text} {'lone, ' * (width - 1)}{operand};", [
                (matrix({}), [0, s][-width:]) for s in sites
            ]
        loop, values = self.pick(
            [("[0:2]", [0, 1, 2]), ("[4:-2:0]", [4, 2, 0]), ("{5, 1}", [5, 1]), ("[1:2:4]", [1, 3])]
        )
        text, width, matrix = self.gate(size, integers=["i", "j"])
        operands = ", ".join(f"{name}[(i + j + {shift}) % {size}]" for shift in range(width))
        gates = [
            (matrix({"i": i, "j": j}), [members[(i + j + shift) % size] for shift in range(width)])
            for i in values
            for j in (i, i + 1)
        ]
        return f"for int i in {loop} {{ for uint j in [i:i + 1] {text} {operands}; }}", gates


def unitary_program(seed):
    """Return a program on 6 qubits and its final state, whose most significant index is qubit 0."""
    writer = Writer(seed)
    lines = ["OPENQASM 3.0;", 'include "stdgates.inc";', *(writer.definition(f"g{i}") for i in range(3))]
    lines += ["qubit lone;", "qubit[3] r;", "qreg q[2];", "h lone; h r; ry(1) q;"]
    gates = [(H if site < 4 else rotation(Y)(1), [site]) for site in range(6)]
    registers = {"r": [1, 2, 3], "q": [4, 5]}
    part, sites = writer.selection("r", registers["r"])
    lines.append(f"let joined = q ++ {part};")
    registers["joined"] = registers["q"] + sites
    for _ in range(6):
        text, more = writer.statement(registers)
        lines.append(text)
        gates += more
    return "\n".join(lines), applied(gates, 6)[:, 0]


def classical_program(seed):
    """Return a program that measures and branches on basis states, and the final value of each register."""
    writer = Writer(seed)
    qubits, bits = [0] * 4, [0] * 5  # the last bit is the scalar
    lines = ['include "stdgates.inc";', "qubit[4] q;", "bit[4] c;", "bit flag;"]

    def condition(depth):
        part, positions = writer.selection("c", range(4))
        value = sum(bits[position] << i for i, position in enumerate(positions))
        other = writer.pick([value, int(writer.rng.integers(2 ** len(positions)))])
        position = int(writer.rng.integers(4))
        choices = [
            (f"{part} == {other}", value == other),
            (f'{part} != "{other:0{len(positions)}b}"', value != other),
            (f"c[{writer.index(position, 4)}] ^ flag", bits[position] != bits[4]),
            ("!flag", not bits[4]),
        ]
        if depth:
            (left, a), (right, b) = condition(depth - 1), condition(depth - 1)
            choices += [(f"({left}) && ({right})", a and b), (f"({left}) || !({right})", a or not b)]
        return writer.pick(choices)

    def statement(is_run, depth):
        kind = writer.rng.integers(6 if depth else 4)
        part, sites = writer.selection("q", range(4))
        if kind >= 4:
            text, holds = condition(1)
            first, second = (statement(is_run and holds == branch, depth - 1) for branch in (True, False))
            return f"if ({text}) {{ {first} }} else {{ {second} }}"
        for site in sites if is_run else ():
            if kind < 2:
                qubits[site] ^= 1
            elif kind == 2:
                bits[site] = qubits[site]
        if is_run and kind == 3:
            bits[4], qubits[sites[0]] = qubits[sites[0]], 0
        measure = writer.pick([f"c{part[1:]} = measure {part};", f"measure {part} -> c{part[1:]};"])
        return [f"x {part};", f"x {part};", measure, f"flag = measure q[{sites[0]}]; reset q[{sites[0]}];"][
            kind
        ]

    lines += [statement(True, 2) for _ in range(8)]
    lines.append("bit[4] final = measure q;")
    values = {"c": bits[:4], "flag": bits[4:], "final": qubits}
    return "\n".join(lines), {name: "".join(map(str, value[::-1])) for name, value in values.items()}
