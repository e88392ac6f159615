"""What the integrations refuse."""

from .._base.names import Method


class UnsupportedError(ValueError, NotImplementedError):
    """The input is valid for the host library, but beyond what randomized truncation covers here."""


def require_normalised(method: Method, algorithm: str) -> None:
    if method == "unbiased":
        raise UnsupportedError(
            f"{algorithm} is not linear in the state, so method 'unbiased' would not be unbiased; "
            "use 'trace', 'robustness' or 'top', or use TEBD"
        )
