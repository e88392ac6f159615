import pytest

from randtrunc.prepare._sparse import draws


@pytest.fixture
def no_lists(monkeypatch):
    """Small states are drawn as large ones are."""
    monkeypatch.setattr(draws, "listing_of", lambda *_: None)
