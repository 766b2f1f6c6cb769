"""The notebook in examples/, executed from top to bottom."""

import os

import pytest

from tests.conftest import ROOT


@pytest.mark.slow
def test_the_notebook_ends_with_a_report(tmp_path, monkeypatch):
    if not os.environ.get("CI"):
        pytest.importorskip("nbclient")
    import nbclient
    import nbformat

    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    notebook = nbformat.read(ROOT / "examples/try_a_gpu.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    report = "".join(output.text for output in notebook.cells[-1].outputs)
    assert report.count("| no GPU |") == 5
    assert "native: av" in report or "native: baseline" in report
    assert "WRONG" not in report
