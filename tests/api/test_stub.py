"""What editors and type checkers see of the estimators is what runs."""

import inspect

import pytest

import gpufd
from building.stub import STUB_PATH, render_stub
from gpufd._estimators import ESTIMATORS


@pytest.fixture(scope="module")
def stub():
    """Run the stub as Python, and return the names that it defines."""
    names = {}
    exec(STUB_PATH.read_text("utf-8"), names)
    return names


def test_the_stub_is_up_to_date():
    assert STUB_PATH.read_text("utf-8") == render_stub(), "run python -m building.stub"


@pytest.mark.parametrize("name", ESTIMATORS)
def test_the_stub_has_each_function_s_parameters_and_docstring(stub, name):
    function = getattr(gpufd, name)
    stub_parameters = list(inspect.signature(stub[name]).parameters.values())
    assert stub_parameters == list(inspect.signature(function).parameters.values())
    declared = list(ESTIMATORS[name].signature.parameters.values())
    assert stub_parameters[1 : 1 + len(declared)] == declared
    assert inspect.getdoc(stub[name]).strip() == inspect.getdoc(function)
