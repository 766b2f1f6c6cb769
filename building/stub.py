"""Writes gpufd/_api/estimators.pyi, from which editors and type checkers know the estimators.

Run `python -m building.stub` after changing a declaration's signature or docstring.
"""

import inspect
import json
import re
import textwrap
from pathlib import Path

from gpufd._api import estimators
from gpufd._estimators import ESTIMATORS, Estimator

STUB_PATH = Path(__file__).parents[1] / "gpufd" / "_api" / "estimators.pyi"

INDENT = " " * 4
HEADER = "# Do not edit. `python -m building.stub` writes this from gpufd/_estimators/."


def render_stub() -> str:
    """Return the text of the stub, formatted as ruff would leave it."""
    functions = [_render_function(estimator) for estimator in ESTIMATORS.values()]
    exported_names = "".join(f'{INDENT}"{name}",\n' for name in sorted(ESTIMATORS))
    blocks = [HEADER, _render_imports(), f"__all__ = [\n{exported_names}]", *functions]
    return "\n\n".join(blocks) + "\n"


def _render_imports() -> str:
    """Return the imports of the names that the annotations use."""
    package_imports = {"from gpufd._api.functions import Estimate"}
    for estimator in ESTIMATORS.values():
        if estimator.record:  # whose class is defined beside it
            module = estimator.record.__module__
            package_imports.add(f"from {module} import {_get_result_type(estimator)}")
    standard_imports = [
        "from collections.abc import Iterable, Mapping, Sequence",
        "from typing import Any",
    ]
    return "\n".join([*standard_imports, "", *sorted(package_imports)])


def _get_result_type(estimator: Estimator) -> str:
    """Return the name of the type that the estimator's public function returns."""
    if estimator.record:
        return inspect.signature(estimator.record).return_annotation.__name__
    return "Estimate"


def _render_function(estimator: Estimator) -> str:
    """Return the definition of one public function, with its docstring for a body."""
    function = getattr(estimators, estimator.name)
    parameters = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in parameters:
            parameters.append("*")
        parameters.append(_render_parameter(parameter))
    parameter_lines = "".join(f"{INDENT}{parameter},\n" for parameter in parameters)
    docstring = textwrap.indent(f'"""{function.__doc__}\n"""', INDENT)
    return (
        f"def {estimator.name}(\n{parameter_lines}) -> {_get_result_type(estimator)}:\n{docstring}"
    )


def _render_parameter(parameter: inspect.Parameter) -> str:
    """Return a parameter as source code, such as `kmax: int = 10`."""
    annotation = inspect.formatannotation(parameter.annotation)
    annotation = re.sub(r"\b(collections\.abc|typing)\.", "", annotation)
    text = f"{parameter.name}: {annotation}"
    if parameter.default is parameter.empty:
        return text
    if isinstance(parameter.default, str):
        return f"{text} = {json.dumps(parameter.default)}"  # in double quotes
    return f"{text} = {parameter.default!r}"


if __name__ == "__main__":
    STUB_PATH.write_text(render_stub(), encoding="utf-8", newline="\n")
