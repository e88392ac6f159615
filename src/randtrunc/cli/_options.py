"""Options that the commands share, and checks on them."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from .._base.files import require_writable
from .._base.names import DECIMALS, DESIGNS, ENDIANS, LAYOUTS, MEANINGS

F = TypeVar("F", bound=Callable[..., Any])

COUNT = click.IntRange(min=1)
HAMILTONIAN_FORMAT = """A Hamiltonian's FILE has one term on each line: a coefficient, and a Pauli word either
with its sites or with a letter for every qubit. A bare number is a constant.

\b
  -1.5
  0.5 Z0
  -0.25 ZXI

It may also be a sum as Qiskit, OpenFermion, PennyLane or Cirq print it, a table, JSON, or HDF5 that holds
such text. Write FILE:NAME to choose among several datasets, JSON members or columns.
"""

seed_option = click.option(
    "--seed",
    type=click.IntRange(min=0),
    metavar="S",
    help="Random seed. Default: a fresh one, which is reported.",
)
json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON object instead of the report."
)


design_option = click.option(
    "--design",
    type=click.Choice(DESIGNS),
    default="pivotal",
    show_default=True,
    help="How subsets are drawn.",
)


def _picture_name(context: click.Context, parameter: click.Parameter, path: str | None) -> str | None:
    if path is not None and Path(path).suffix.lower() not in (".png", ".pdf", ".svg"):
        raise click.BadParameter("give a name that ends in .png, .pdf or .svg")
    return path


plot_option = click.option(
    "--plot", metavar="FILE", callback=_picture_name, help="Draw a .png, .pdf or .svg picture."
)


def hamiltonian_options(purpose: str) -> Callable[[F], F]:
    """Return a decorator that adds --hamiltonian, with this help, and --label-endian."""
    hamiltonian = click.option(
        "--hamiltonian", "hamiltonians", multiple=True, metavar="FILE", help=f"{purpose} May be repeated."
    )
    label_endian = click.option(
        "--label-endian",
        type=click.Choice(ENDIANS),
        help="With big, qubit 0 is the leftmost letter of a Pauli label such as ZII. Default: little.",
    )
    return lambda command: hamiltonian(label_endian(command))


def reading_options(command: F) -> F:
    """Add the flags that say how to read a state's file."""
    options = [
        click.option("--key", metavar="NAME", help="Which array, dataset or column of FILE to read."),
        click.option(
            "--layout", type=click.Choice(LAYOUTS), help="What the columns of FILE are, if it is unclear."
        ),
        click.option(
            "--decimal", type=click.Choice(DECIMALS), help="The decimal mark of FILE, if it is unclear."
        ),
        click.option(
            "--header/--no-header", default=None, help="Whether a first row of numbers is a header."
        ),
        click.option("--values", type=click.Choice(MEANINGS), help="What the numbers are, if it is unclear."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def check_outputs(source: str, outputs: dict[str, str | None]) -> None:
    """Refuse, before any work, outputs that cannot be written or would replace the input or each other."""
    taken = {"the input": source}
    for flag, path in outputs.items():
        if path is None:
            continue
        require_writable(path)
        for owner, other in taken.items():
            if _same_file(path, other):
                raise click.UsageError(f"{flag} {path} would replace {owner}; choose another name")
        taken[f"the {flag} file"] = path


def _same_file(path: str, other: str) -> bool:
    try:
        status = os.fstat(0) if other == "-" else os.stat(other)
        return os.path.samestat(os.stat(path), status)
    except OSError:
        return Path(path).resolve() == Path(other).resolve()


# The arguments that the command has as flags, and the flags' names where they differ.
_FLAGS = {"max_trace_distance": "error"}
_ARGUMENTS = (
    "budget|circuits|cutoff|decimal|dims|electrons|endian|key|kind|label_endian|layout|max_bond|max_overhead|"
    "max_trace_distance|method|observable_norm|observable_std|qubits|shots|target_error|tolerance|values"
)


def for_command(text: str) -> str:
    """Return a message of the library's, with each argument spelled as its flag."""

    def flag(found: re.Match[str]) -> str:
        name = _FLAGS.get(found[1], found[1]).replace("_", "-")
        return f"--{name} {found[2] or ''}".strip()

    text = text.replace("header=True", "--header").replace("header=False", "--no-header")
    text = re.sub(rf"`({_ARGUMENTS})(?:='?([^`']*)'?)?`", flag, text)
    return re.sub(rf'\b({_ARGUMENTS})="([^"]*)"', flag, text)
