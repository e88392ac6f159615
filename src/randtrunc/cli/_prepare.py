"""The options of `randtrunc prepare` and `randtrunc combine`."""

from typing import Any

import click

from .._base.files import require_new_folder
from .._base.names import PREPARATIONS
from ._options import COUNT, json_option, reading_options, seed_option


@click.command()
@click.argument("file")
@click.option("-k", type=COUNT, metavar="K", help="Prepare at most K amplitudes in a circuit.")
@click.option("--max-overhead", type=float, metavar="X", help="Use the least k that costs X times the shots.")
@click.option("--error", type=float, metavar="E", help="Use the least k whose trace distance is at most E.")
@click.option("--out", required=True, metavar="FOLDER", help="A new folder for the circuits and their table.")
@click.option(
    "--method", type=click.Choice(PREPARATIONS), default="signed", show_default=True, help="How to truncate."
)
@click.option("--circuits", type=COUNT, default=256, show_default=True, metavar="N", help="Circuits to draw.")
@click.option(
    "--shots", type=COUNT, default=10**6, show_default=True, metavar="N", help="Shots to share out."
)
@seed_option
@reading_options
@json_option
def prepare(**options: Any) -> None:
    """Write short OpenQASM circuits that stand for the state in FILE. The rightmost bit is qubit 0."""
    if sum(options[name] is not None for name in ("k", "max_overhead", "error")) != 1:
        raise click.UsageError("give exactly one of -k K, --max-overhead X and --error E")
    if options["shots"] < options["circuits"] and options["method"] != "top":
        raise click.UsageError("every circuit needs a shot; raise --shots or lower --circuits")
    require_new_folder(options["out"])

    from ._prepare_run import run_prepare  # loads Numba, which --help must not wait for

    run_prepare(**options)


@click.command()
@click.argument("folder")
@click.argument("values")
@click.option(
    "--observable-norm",
    type=float,
    multiple=True,
    metavar="X",
    help="A bound on the observables' norm; give it once, or once for each. Default: 1.",
)
@json_option
def combine(**options: Any) -> None:
    """Estimate observables from VALUES, a table with a row for each circuit in FOLDER."""
    from ._prepare_run import run_combine

    run_combine(**options)
