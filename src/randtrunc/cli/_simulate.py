"""The options of `randtrunc simulate`."""

from typing import Any

import click

from .._base.names import METHODS
from ._options import (
    COUNT,
    check_outputs,
    design_option,
    json_option,
    plot_option,
    seed_option,
)


@click.command()
@click.argument("file")
@click.option(
    "--observable",
    "observables",
    multiple=True,
    metavar="TEXT",
    help='A Pauli string or sum, such as "Z4 Z5" or "0.5 X0 - Z1". May be repeated.',
)
@click.option("--shots", type=COUNT, metavar="N", help="Draw N bitstrings instead.")
@click.option("--max-bond", type=COUNT, required=True, metavar="N", help="The largest bond dimension.")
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
    if bool(options["observables"]) == bool(options["shots"]):
        raise click.UsageError("give either --observable TEXT or --shots N")
    for name in ("target_error", "branches", "workers", "scheduler", "checkpoint", "plot"):
        if options["shots"] and options[name] not in (None, 1 if name == "branches" else None):
            raise click.UsageError(
                f"--{name.replace('_', '-')} is for observables; leave it out with --shots"
            )
    options["method"] = options["method"] or ("trace" if options["shots"] else "unbiased")
    if options["workers"] and options["scheduler"]:
        raise click.UsageError("give --workers or --scheduler, not both")
    check_outputs(options["file"], {"--checkpoint": options["checkpoint"], "--plot": options["plot"]})

    from ._simulate_run import run, run_shots  # loads Numba, which --help must not wait for

    if shots := options.pop("shots"):
        run_shots(shots, **options)
    else:
        run(**options)
