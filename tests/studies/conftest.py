import pytest


@pytest.fixture(autouse=True)
def _draw_only_in_some(request, monkeypatch):
    """Rendering takes most of a small study's time. The figures are still built."""
    if "draws" not in request.keywords:
        monkeypatch.setattr("gpufd.studies._study.picture_bytes", lambda figure: b"")
