"""Options that the commands share, and checks on them."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from .._base.files import require_writable
from .._base.names import DECIMALS, DESIGNS, LAYOUTS, MEANINGS

F = TypeVar("F", bound=Callable[..., Any])

COUNT = click.IntRange(min=1)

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


def reading_options(command: F) -> F:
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
