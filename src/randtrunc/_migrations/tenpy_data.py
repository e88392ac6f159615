"""TeNPy's resume data."""

from typing import Any


def migrate_resume_data(saved: dict[str, Any]) -> dict[str, Any]:
    """Return our part of the data. An engine that was given no method once took "trace"."""
    return saved | {"method": saved["method"] or "trace"}
