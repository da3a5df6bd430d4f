import pytest


@pytest.fixture(autouse=True)
def own_choices(tmp_path, monkeypatch):
    """So that what one test chooses in a menu is not remembered by the next."""
    monkeypatch.setattr("rtesi.display.choices._path", lambda: tmp_path / "config" / "display.json")
