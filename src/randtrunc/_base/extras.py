"""Optional dependencies: a missing one gives an error that says how to install it."""

import contextlib
from collections.abc import Iterator


@contextlib.contextmanager
def needs_extra(extra: str) -> Iterator[None]:
    """Wrap the imports that the optional dependency group `extra` provides."""
    try:
        yield
    except ImportError as error:
        raise ImportError(
            f"this needs the '{extra}' extra ({error}); in the randtrunc checkout run: "
            f'pip install ".[{extra}]" (the requirement is randtrunc[{extra}])',
            name=error.name,
        ) from error
