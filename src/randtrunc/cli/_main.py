"""The command group, and one-line errors."""

import re
import sys
import warnings
from collections.abc import Sequence

import click

from .. import __version__
from .._base.text import printable
from ._commands import combine, prepare, simulate, truncate
from ._options import for_command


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
