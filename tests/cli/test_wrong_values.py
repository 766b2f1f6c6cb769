"""No value of any option gives a traceback. The tests' `cli` raises whatever would."""

import dataclasses
from pathlib import Path

import click
import numpy as np
import pytest

import gpufd
from gpufd._cli import main
from gpufd._estimators import ESTIMATORS
from gpufd._pipeline.options import RunOptions, option_names
from gpufd._preprocessing.chain import STEPS
from tests.helpers import cli, walks, write_edf

IN_A_SPEC = ["10", "-1", "0.5", "1e999", "nan", "true", "none", "x", "", "1/2", "a/b", "[]"]
IN_A_PRESET = [
    *("true", "10", "-1", "nan", '""', '"x"', '"~nobody_here/a"', '"\\u0000"', "2020-01-01"),
    *("[]", "[true]", "[[1]]", "{a=1}", "{a=[1]}", "[{}]", '{name="katz",distance={a=1}}'),
]
ON_THE_COMMAND_LINE = ["-1", "0", "1e-9", "1e300", "inf", "nan", "x", "", ",", "~nobody_here/a"]
IN_PYTHON = [True, -1.5, b"x", object(), [None], [[]], {"a": 1}, np.arange(3), print]


@pytest.fixture(autouse=True)
def _beside_a_recording(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_edf(Path("a.edf"), walks(2, 128 * 30), rate=128, annotations=[(15, 4, "seizure")])


def assert_ends_well(*arguments):
    """A recording may fail, but not with an exception of Python's own for its reason."""
    done = cli(*arguments)
    assert done.exit_code in (0, 1, 2)
    assert "Error: " not in done.stderr or "Usage:" in done.stderr, arguments


def test_a_limit_of_a_state_may_be_zero_and_its_error_says_so():
    done = cli("run", "a.edf", "-ekatz", "--preictal=-1")
    assert done.exit_code == 2
    assert "preictal must be a number of seconds, 0 or more" in done.stderr
    assert cli("run", "a.edf", "-ekatz", "--window=1", "--preictal=0").exit_code == 0


def test_the_messages_name_the_option():
    done = cli("run", "a.edf", "-eband_power:bands=10")
    assert (done.exit_code, "a band is one of" in done.stderr) == (2, True)
    Path("p.toml").write_text("participants = true")
    done = cli("run", "a.edf", "--preset=p.toml")
    assert done.exit_code == 2
    assert "p.toml: participants must be the path of a file, not True" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("name", [*ESTIMATORS, *STEPS])
def test_parameters(name):
    if name in STEPS:
        option, keys = "--preprocess", [field.name for field in dataclasses.fields(STEPS[name])]
    else:
        option, keys = "-e", list(ESTIMATORS[name].signature.parameters)
    if name == "katz":
        keys += ["window", "step", "tau", "taus", "label"]
    for key in keys:
        for value in IN_A_SPEC:
            spec = f"{name}:{key}={value}"
            assert_ends_well("run", "a.edf", "--overwrite", "-epetrosian", option, spec)


@pytest.mark.parametrize("name", option_names(RunOptions))
def test_options_in_a_preset(name):
    for value in IN_A_PRESET:
        Path("p.toml").write_text(f"{name} = {value}")
        assert_ends_well("run", "a.edf", "--overwrite", "--preset=p.toml")


@pytest.mark.parametrize(
    ("function", "names"),
    [
        (gpufd.run, [*option_names(RunOptions), "preset", "backend", "output"]),
        (gpufd.read_table, ["estimator", "recording", "state", "event", "where"]),
        (gpufd.studies.compare, ["by", "levels", "estimators", "window", "seed"]),
    ],
)
def test_options_in_python(function, names):
    gpufd.run("a.edf", "r.h5", estimators="katz")
    usual = {
        gpufd.run: {"inputs": "a.edf", "output": "o.h5", "estimators": "katz", "overwrite": True},
        gpufd.read_table: {"path": "r.h5"},
        gpufd.studies.compare: {"inputs": "r.h5", "output": "s", "by": "state"},
    }[function]
    messages = []
    for name in names:
        for value in IN_PYTHON:
            try:
                function(**usual | {name: value})
            except ValueError as error:
                messages.append(str(error))
    assert len(messages) > len(names) * len(IN_PYTHON) * 0.8
    assert not [message for message in messages if "truth value" in message]


COMMANDS = {
    "run": "a.edf -ekatz -oo.h5",
    "export": "r.h5",
    "report": "r.h5",
    "plot map": "r.h5 --trace=C1 --dpi=20",
    "plot onset": "r.h5 --dpi=20",
    "plot scalp": "r.h5 --dpi=20",
    "plot kmax": "a.edf --dpi=20",
    "study compare": "r.h5 --by=state -os",
    "study trend": "r.h5 --span=100 -os",
    "study onset": "r.h5 --span=100 -os",
    "study preictal": "a.edf --window=2 -os",
    "study classify": "a.edf -os",
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # the command prints them
@pytest.mark.parametrize("name", COMMANDS)
def test_options_on_the_command_line(name):
    gpufd.run("a.edf", "r.h5", estimators="katz")
    command = main
    for word in name.split():
        command = command.commands[word]
    for option in command.params:
        is_tried_with_run = name != "run" and option.name in option_names(RunOptions)
        takes_a_value = isinstance(option, click.Option) and not option.is_flag
        if not takes_a_value or is_tried_with_run or option.name == "scheduler":
            continue
        for value in ON_THE_COMMAND_LINE:
            typed = f"{option.opts[-1]}={value}"
            assert_ends_well(*name.split(), *COMMANDS[name].split(), typed, "--overwrite")


def test_a_map_may_run_to_infinity():
    gpufd.run("a.edf", "r.h5", estimators="katz")
    figure = gpufd.plots.channel_map("r.h5", start=-np.inf, end=np.inf, trace=True)
    assert figure.axes[0].get_xlim() == gpufd.plots.channel_map("r.h5").axes[0].get_xlim()
