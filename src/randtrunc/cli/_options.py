"""What the commands share about output."""

import os
import secrets
from pathlib import Path

import click

from .._base.files import require_writable

seed_option = click.option(
    "--seed",
    type=click.IntRange(min=0),
    metavar="S",
    help="Random seed. Default: a fresh one, which is reported.",
)
json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON object instead of the report."
)


def printable(text: object) -> str:
    """A user's text with control characters spelled out, so that it cannot drive the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def fresh_seed() -> int:
    # Small enough to survive JSON readers that hold numbers as doubles.
    return secrets.randbits(53)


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
        return os.path.samestat(os.stat(path), os.fstat(0) if other == "-" else os.stat(other))
    except OSError:
        return Path(path).resolve() == Path(other).resolve()
