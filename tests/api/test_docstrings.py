"""Every public function and class has a complete NumPy-style docstring."""

import doctest
import inspect
import re
from operator import attrgetter

import numpy as np
import pytest

import gpufd
from gpufd._estimators import ESTIMATORS

SECTION_ORDER = [
    "Parameters",
    "Attributes",
    "Returns",
    "Raises",
    "Warns",
    "See Also",
    "Notes",
    "References",
    "Examples",
]
METHODS = [
    "Stream.push",
    "FractalFeatures.fit",
    "FractalFeatures.transform",
    "FractalFeatures.get_feature_names_out",
]
SIGNALS = [f"signals.{name}" for name in gpufd.signals.__all__]
PLOTS = [f"plots.{name}" for name in gpufd.plots.__all__]
PUBLIC_NAMES = [
    *(name for name in gpufd.__all__ if callable(getattr(gpufd, name))),
    "FractalFeatures",
    *METHODS,
    *SIGNALS,
    *PLOTS,
    *(f"studies.{name}" for name in gpufd.studies.__all__),
]


def get_public(name):
    return attrgetter(name)(gpufd)


def split_sections(docstring):
    """Return the text of each section, by its heading."""
    _, *headings_and_texts = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring, flags=re.MULTILINE)
    return dict(zip(headings_and_texts[::2], headings_and_texts[1::2], strict=True))


def list_entries(section):
    """Return the names of a section's entries that have a description under them."""
    names = []
    for line in re.findall(r"^(\S.*)\n +\S", section, flags=re.MULTILINE):
        names += [name.strip(" *\\") for name in line.partition(" :")[0].split(",")]
    return names


def find_omissions(public):
    """Return what the docstring of a function or class lacks."""
    docstring = inspect.cleandoc(public.__doc__ or "")
    summary = docstring.partition("\n\n")[0]
    omissions = []
    if not summary.endswith(".") or "\n" in summary:
        omissions.append("a summary of one line")
    if inspect.isclass(public) and issubclass(public, Exception):
        return omissions

    sections = split_sections(docstring)
    required = ["Examples"] if inspect.isclass(public) else ["Returns", "Examples"]
    omissions += [f"the section {heading}" for heading in required if heading not in sections]
    headings = [heading for heading in sections if heading in SECTION_ORDER]
    if headings != sorted(headings, key=SECTION_ORDER.index):
        omissions.append("the usual order of sections")

    # A class of results describes its fields as attributes.
    documented = list_entries(sections.get("Parameters") or sections.get("Attributes", ""))
    parameters = inspect.signature(public).parameters
    omissions += [
        f"the parameter {name}" for name in parameters if name != "self" and name not in documented
    ]
    return omissions


@pytest.mark.parametrize("name", PUBLIC_NAMES)
def test_a_public_docstring_has_its_sections_and_every_parameter(name):
    omissions = find_omissions(get_public(name))
    assert omissions == []


@pytest.mark.parametrize("name", ESTIMATORS)
def test_an_estimator_documents_its_parameters_in_order_with_their_defaults(name):
    function = getattr(gpufd, name)
    section = split_sections(function.__doc__)["Parameters"]
    parameters = inspect.signature(function).parameters
    assert list_entries(section) == list(parameters)
    for parameter in list(parameters.values())[1:]:
        default = repr(parameter.default).replace("'", '"')
        ending = "optional" if parameter.default is None else f"default {default}"
        assert re.search(rf"^{parameter.name} : .*, {re.escape(ending)}$", section, re.MULTILINE)


# tests/test_docs.py runs the examples of the names at the top of the package.
@pytest.mark.parametrize("name", [*METHODS, *SIGNALS, *PLOTS])
def test_the_examples_of_methods_signals_and_plots_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"gpufd": gpufd, "np": np}
    test = doctest.DocTestParser().get_doctest(get_public(name).__doc__, names, name, None, 0)
    result = doctest.DocTestRunner().run(test)
    assert result.attempted > 0
    assert result.failed == 0
