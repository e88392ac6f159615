"""The commands, their options, and one-line errors.

A command's work is imported only after its options are read, so that --help need not wait for Numba.
"""

import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import click

from .. import __version__
from .._base.files import require_new_folder
from .._base.messages import printable
from .._base.names import ENDIANS, KINDS, METHODS, PREPARATIONS, SPIN_ORDERS
from ._options import (
    COUNT,
    HAMILTONIAN_FORMAT,
    check_outputs,
    design_option,
    for_command,
    hamiltonian_options,
    json_option,
    plot_option,
    reading_options,
    seed_option,
)


@click.command(short_help="Cut a state to k amplitudes or Schmidt values.")
@click.argument("file")
@click.option("-k", type=COUNT, metavar="K", help="Keep at most K amplitudes or Schmidt values.")
@click.option("--error", type=float, metavar="E", help="Use the least k whose trace distance is at most E.")
@click.option(
    "--method", type=click.Choice(METHODS), default="trace", show_default=True, help="How to truncate."
)
@design_option
@click.option("--dims", type=COUNT, nargs=2, metavar="A B", help="Cut the Schmidt rank of A x B.")
@click.option("--samples", type=COUNT, metavar="N", help="Draws to write to --out. Default: 1.")
@seed_option
@click.option("--out", metavar="FILE.npz", help="Write the draws here.")
@reading_options
@plot_option
@json_option
def truncate(**options: Any) -> None:
    """Truncate the state in FILE: a vector by its amplitudes, a matrix by its Schmidt rank.

    FILE is .npy, .npz, .mat, HDF5, Matrix Market, JSON or text; - is standard input.
    """
    if (options["k"] is None) == (options["error"] is None):
        raise click.UsageError("give exactly one of -k K and --error E")
    if options["samples"] and not options["out"]:
        raise click.UsageError("--samples needs --out FILE.npz to hold the draws")
    if options["out"] and not options["out"].lower().endswith(".npz"):
        raise click.UsageError("--out writes a NumPy archive; give a name that ends in .npz")
    check_outputs(options["file"], {"--out": options["out"], "--plot": options["plot"]})

    from ._truncate import run

    run(**options)


@click.command(
    short_help="Estimate observables, or draw bitstrings, after a circuit.", epilog=HAMILTONIAN_FORMAT
)
@click.argument("file")
@click.option(
    "--observable",
    "observables",
    multiple=True,
    metavar="TEXT",
    help='A Pauli string or sum, such as "Z4 Z5", "0.5 X0 - Z1" or IZZ. May be repeated.',
)
@hamiltonian_options("A sum of Pauli strings to estimate, from a file.")
@click.option("--shots", type=COUNT, metavar="N", help="Draw N bitstrings instead.")
@click.option(
    "--max-bond", type=COUNT, metavar="N", help="The largest bond dimension. Default: it picks itself."
)
@click.option(
    "--budget", type=float, metavar="SECONDS", help="About how long to work, with no --max-bond. Default: 60."
)
@click.option(
    "--cones/--no-cones", default=None, help="Run each term in its own light cone. Default: if it pays."
)
@click.option(
    "--method", type=click.Choice(METHODS), help="How to truncate. Default: unbiased; for shots, trace."
)
@design_option
@click.option(
    "--cutoff", type=float, default=0.0, metavar="C", help="Share of the weight dropped at each cut."
)
@click.option(
    "--samples", type=COUNT, metavar="N", help="Trajectories; with a target, the most. Default: 256."
)
@click.option("--target-error", type=float, metavar="E", help="Stop when every standard error is at most E.")
@click.option(
    "--branches", type=COUNT, default=1, metavar="N", help="Fork each trajectory into up to N, a power of 2."
)
@seed_option
@click.option("--workers", type=COUNT, metavar="N", help="Local processes. Default: 1.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
@click.option("--checkpoint", metavar="FILE", help="Save progress here, and resume from it.")
@plot_option
@json_option
def simulate(**options: Any) -> None:
    """Estimate observables, or draw bitstrings, after the OpenQASM circuit in FILE. Qubit i is site i."""
    if bool(options["observables"] or options["hamiltonians"]) == bool(options["shots"]):
        raise click.UsageError("give either --observable TEXT or --hamiltonian FILE, or else --shots N")
    for name in (
        "target_error",
        "cones",
        "workers",
        "scheduler",
        "checkpoint",
        "plot",
        "branches",
        "label_endian",
    ):
        default = 1 if name == "branches" else None
        if options["shots"] and options[name] != default:
            raise click.UsageError(
                f"--{name.replace('_', '-')} is for observables; leave it out with --shots"
            )
    default_method = "trace" if options["shots"] else "unbiased"
    options["method"] = options["method"] or default_method
    if options["workers"] and options["scheduler"]:
        raise click.UsageError("give --workers or --scheduler, not both")

    from ..io._read import split_name

    for source in (options["file"], *(split_name(given)[0] for given in options["hamiltonians"])):
        check_outputs(source, {"--checkpoint": options["checkpoint"], "--plot": options["plot"]})

    from ._simulate import run, run_shots

    if shots := options.pop("shots"):
        run_shots(shots, **options)
    else:
        run(**options)


@click.command(short_help="Write short circuits that stand for a state.", epilog=HAMILTONIAN_FORMAT)
@click.argument("file")
@click.option("-k", type=COUNT, metavar="K", help="The most amplitudes in a circuit; paired may pick.")
@click.option("--max-overhead", type=float, metavar="X", help="Use the least k that costs X times the shots.")
@click.option("--error", type=float, metavar="E", help="Use the least k whose trace distance is at most E.")
@click.option("--out", required=True, metavar="FOLDER", help="A new folder for the circuits and their table.")
@click.option(
    "--method", type=click.Choice(PREPARATIONS), default="signed", show_default=True, help="How to truncate."
)
@click.option("--circuits", type=COUNT, metavar="N", help="Circuits to draw. Default: 256; paired picks.")
@click.option(
    "--shots", type=COUNT, default=10**6, show_default=True, metavar="N", help="Shots to share out."
)
@click.option("--kind", type=click.Choice(KINDS), help="Cut amplitudes, or bonds, or whichever is shorter.")
@click.option("--tolerance", type=float, default=0.0, metavar="T", help="Drop amplitudes below T as noise.")
@click.option("--orbitals", type=COUNT, metavar="N", help="FILE is a CI vector in N spatial orbitals.")
@click.option(
    "--electrons", type=click.IntRange(min=0), nargs=2, metavar="A B", help="Its alpha and beta electrons."
)
@click.option(
    "--order", type=click.Choice(SPIN_ORDERS), help="Its spins' order on the qubits. Default: blocked."
)
@click.option(
    "--endian", type=click.Choice(ENDIANS), help="With big, qubit or orbital 0 is leftmost in FILE."
)
@click.option("--qubits", type=COUNT, metavar="N", help="How many there are, if FILE has sparse indices.")
@hamiltonian_options("Report the state's exact energy, to check its order.")
@seed_option
@reading_options
@json_option
def prepare(**options: Any) -> None:
    """Write short OpenQASM circuits that stand for the state in FILE. The rightmost bit is qubit 0.

    FILE is as for truncate, or an .npz of a matrix product state, whose site i is qubit i.
    """
    limits = sum(options[name] is not None for name in ("k", "max_overhead", "error"))
    if limits > 1 or (not limits and options["method"] != "paired"):
        raise click.UsageError("give exactly one of -k K, --max-overhead X and --error E")
    if options["shots"] < (options["circuits"] or 0) and options["method"] != "top":
        raise click.UsageError("every circuit needs a shot; raise --shots or lower --circuits")
    if (options["electrons"] or options["order"]) and not options["orbitals"]:
        raise click.UsageError("--electrons and --order describe a CI vector; give --orbitals N too")
    if options["orbitals"] and options["qubits"]:
        raise click.UsageError("--orbitals fixes the qubits; leave out --qubits")
    if options["label_endian"] and not options["hamiltonians"]:
        raise click.UsageError("--label-endian is for a Hamiltonian's labels; for the state, give --endian")
    require_new_folder(options["out"])

    from ._prepare import run_prepare

    run_prepare(**options)


@click.command(short_help="Turn the values measured after those circuits into an estimate.")
@click.argument("folder")
@click.argument("values")
@click.option(
    "--observable-norm",
    type=float,
    multiple=True,
    metavar="X",
    help="A bound on the observables' norm; give it once, or once for each. Default: 1.",
)
@click.option(
    "--observable-std",
    type=float,
    multiple=True,
    metavar="X",
    help="A bound on their standard deviation in the state, near 0 for an energy. Default: the norm.",
)
@hamiltonian_options("The observable whose values these are, in the place of those two bounds.")
@click.option("--shots", type=COUNT, metavar="N", help="The total behind each observable's values.")
@json_option
def combine(**options: Any) -> None:
    """Estimate observables from VALUES, a table with a row for each circuit in FOLDER.

    FOLDER is what prepare wrote. VALUES is CSV or other text, .npy, or JSON such as {"evs": [...], "stds":
    [...]}. It has a column for each observable. A column NAME_std gives the shot noise of the column NAME.

    \b
      circuit,energy,energy_std
      circuit_0000.qasm,-1.13,0.02
      circuit_0001.qasm,-0.48,0.02

    Rows are matched to circuits by a column that holds each circuit's number once, counted from 0, as in
    h2_10.qasm. If no column does, the rows are taken in order.
    """
    if options["label_endian"] and not options["hamiltonians"]:
        raise click.UsageError("--label-endian is for a Hamiltonian's labels; give --hamiltonian FILE too")

    from ._prepare import run_combine

    run_combine(**options)


# The command group, and one-line errors.


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="randtrunc", message="%(prog)s %(version)s")
def _group() -> None:
    """Optimal randomized truncation of quantum states."""


for _command in (truncate, simulate, prepare, combine):
    _group.add_command(_command)


def _say(level: str, message: str) -> None:
    one_line = re.sub(r"\s*\n\s*", " ", for_command(message).strip())
    click.echo(f"randtrunc: {level}: {printable(one_line)}", err=True)


def _show_warning(warning: Warning | str, *_: object, **__: object) -> None:
    _say("warning", str(warning))


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line. Exits with 2 for wrong usage, 1 for other errors and 130 if interrupted."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # other libraries', and not the user's to fix
            warnings.showwarning = _show_warning  # type: ignore[assignment]
            _group.main(arguments or ["--help"], prog_name="randtrunc", standalone_mode=False)
    except click.ClickException as error:
        _say("error", error.format_message())
        sys.exit(error.exit_code)
    except click.Abort:
        _say("error", "interrupted")
        sys.exit(130)
    except OSError as error:
        _say("error", f"{printable(error.filename)}: {error.strerror}" if error.filename else str(error))
        sys.exit(1)
    except (ValueError, TypeError, ImportError, MemoryError, RuntimeError) as error:
        _say("error", str(error) or type(error).__name__)
        sys.exit(1)
    except Exception as error:  # such as a cluster that has lost its workers
        _say("error", f"{type(error).__name__}: {error}")
        sys.exit(1)
