"""The notebook in examples/, executed from top to bottom."""

import json
import os
from importlib.machinery import PathFinder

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


def run_installing_cell():
    """Run the notebook's first cell of code in this process."""
    notebook = json.loads((ROOT / "examples/try_a_gpu.ipynb").read_text(encoding="utf-8"))
    cell = next(cell for cell in notebook["cells"] if cell["cell_type"] == "code")
    exec("".join(cell["source"]), {})


def test_a_clone_beside_the_notebook_is_installed(tmp_path, monkeypatch):
    (tmp_path / "gpufd" / "kernels").mkdir(parents=True)
    monkeypatch.chdir(tmp_path)
    commands = []
    monkeypatch.setattr("subprocess.run", lambda command, **_: commands.append(command))
    monkeypatch.setattr(
        "importlib.util.find_spec", lambda name: PathFinder.find_spec(name, [str(tmp_path)])
    )
    run_installing_cell()
    (command,) = commands
    assert "./gpufd" in command


def test_the_notebook_asks_for_a_restart_if_the_loaded_numpy_was_replaced(monkeypatch):
    monkeypatch.setattr("numpy.__version__", "2.0.2")
    with pytest.raises(RuntimeError, match="restart the runtime"):
        run_installing_cell()
