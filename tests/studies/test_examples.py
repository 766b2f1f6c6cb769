"""The studies' docstrings have examples that run, and their pickles name a public module."""

import doctest
import pickle
import tempfile

import numpy as np
import pytest

import gpufd
from gpufd import studies


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.slow) if name == "classify" else name
        for name in studies.__all__
    ],
)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("GPUFD_THREADS", "1")
    names = {"gpufd": gpufd, "np": np}
    test = doctest.DocTestParser().get_doctest(getattr(studies, name).__doc__, names, name, None, 0)
    result = doctest.DocTestRunner().run(test)
    assert result.attempted > 0
    assert result.failed == 0


@pytest.mark.parametrize("name", studies.__all__)
def test_a_pickle_names_the_public_module_and_older_ones_load(name):
    function = getattr(studies, name)
    assert pickle.dumps(function, 0).startswith(f"cgpufd.studies\n{name}\n".encode())
    for module in (f"gpufd.studies._{name}", f"gpufd.studies._{name}.study"):
        assert pickle.loads(f"c{module}\n{name}\n.".encode()) is function
