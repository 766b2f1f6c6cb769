"""What applies to all tests of the studies."""

import pytest


@pytest.fixture(autouse=True)
def _skip_rendering(request, monkeypatch):
    """Save figures as empty files, unless the test is marked `draws`.

    Rendering takes most of a small study's time. The figures are still built.
    """
    if "draws" not in request.keywords:
        monkeypatch.setattr("gpufd.studies._report.render_figure", lambda *_: b"")
