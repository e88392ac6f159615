"""The options of `randtrunc truncate`."""

from typing import Any

import click

from .._base.names import METHODS
from ._options import (
    check_outputs,
    design_option,
    json_option,
    plot_option,
    reading_options,
    seed_option,
)


@click.command()
@click.argument("file")
@click.option(
    "-k", type=click.IntRange(min=1), metavar="K", help="Keep at most K amplitudes or Schmidt values."
)
@click.option("--error", type=float, metavar="E", help="Use the least k whose trace distance is at most E.")
@click.option(
    "--method", type=click.Choice(METHODS), default="trace", show_default=True, help="How to truncate."
)
@design_option
@click.option(
    "--dims", type=click.IntRange(min=1), nargs=2, metavar="A B", help="Cut the Schmidt rank of A x B."
)
@click.option(
    "--samples", type=click.IntRange(min=1), metavar="N", help="Draws to write to --out. Default: 1."
)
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

    from ._truncate_run import run  # loads Numba, which --help must not wait for

    run(**options)
