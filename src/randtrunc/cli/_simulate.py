"""The options of `randtrunc simulate`."""

from typing import Any

import click

from ._options import (
    COUNT,
    check_outputs,
    design_option,
    json_option,
    method_option,
    plot_option,
    seed_option,
)


@click.command()
@click.argument("file")
@click.option(
    "--observable",
    "observables",
    multiple=True,
    required=True,
    metavar="TEXT",
    help='A Pauli string or sum, such as "Z4 Z5" or "0.5 X0 - Z1". May be repeated.',
)
@click.option("--max-bond", type=COUNT, required=True, metavar="N", help="The largest bond dimension.")
@method_option("unbiased")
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
    """Estimate observables after the OpenQASM circuit in FILE. Qubit i is site i, from 0."""
    if options["workers"] and options["scheduler"]:
        raise click.UsageError("give --workers or --scheduler, not both")
    check_outputs(options["file"], {"--checkpoint": options["checkpoint"], "--plot": options["plot"]})

    from ._simulate_run import run  # loads Numba, which --help must not wait for

    run(**options)
