"""What many tests share: signals, tolerances, input files, and ways to run gpufd."""

import os
import subprocess
import sys
import time
from contextlib import suppress
from datetime import datetime
from functools import partial

import edfio
import h5py
import numpy as np
import pytest
from click.testing import CliRunner

import gpufd
from gpufd._cli import main
from gpufd._estimators import ESTIMATORS
from gpufd._pipeline.settings import make_settings
from gpufd._readers.channels.selection import Selection
from gpufd._readers.finding.inventory import take_inventory
from gpufd._readers.finding.sources import Source
from gpufd._readers.formats.options import FormatOptions

# The names of the estimators that measure one channel at a time, and of those that take several.
UNIVARIATE = [name for name, estimator in ESTIMATORS.items() if not estimator.axes]
MULTIVARIATE = [name for name, estimator in ESTIMATORS.items() if estimator.axes]

# The largest absolute error that is allowed in an estimate, for each type of sample.
TOLERANCE = {"float64": 1e-7, "float32": 1e-4, "int16": 1e-4}

# When a recording starts, unless a test says otherwise.
NOON = datetime(2020, 1, 1, 12)

# Parameters that let an estimator measure about a hundred samples, where its defaults would not.
FOR_SHORT_WINDOWS = {
    "eigen_wavelet_bootstrap": {"resamples": 6, "j2": 2},
    "band_power": {"rate": 64, "bands": ["delta", "alpha"], "relative": True},
    "aperiodic": {"rate": 64, "high": 16, "segment": 1, "max_peaks": 2},
    "correlation_dimension": {"m": 3, "theiler": 9},
    "lyapunov": {"m": 4, "delay": 2, "theiler": 9, "steps": 6},
    "wavelet_leaders": {"j1": 1, "j2": 3},
    "mfdfa": {"scales": [8, 13, 40]},
    "multifractal_width": {"scales": [8, 13, 40]},
    "multifractal_spectrum": {"scales": [8, 13, 40]},
}

# The array that tests compare, for the estimators that return an object with several.
_COMPARED_FIELDS = {"eigen_wavelet_bootstrap": "stderr", "multifractal_spectrum": "f"}

# How `states_of` spells a window's state.
_STATE_LETTERS = {
    "preictal": "<",
    "postictal": ">",
    "ictal": "S",
    "interictal": "-",
    "unlabelled": "?",
}

_MAX_WAIT_SECONDS = 200


# Estimators


def plan_of(name):
    """Return an estimator's plan for one channel of 4,096 samples, with FOR_SHORT_WINDOWS."""
    parameters = FOR_SHORT_WINDOWS.get(name, {})
    return ESTIMATORS[name].plan(n=4096, channels=1, args=(), keywords=parameters)


# The names of the estimators whose value changes with the signal's unit or offset.
CALIBRATED = {name for name in ESTIMATORS if plan_of(name).depends_on}


def function_of(name):
    """Return an estimator as a function that takes 100 samples or more, and returns an array."""
    function = partial(getattr(gpufd, name), **FOR_SHORT_WINDOWS.get(name, {}))
    if name not in _COMPARED_FIELDS:
        return function

    def compute_field(x, **options):
        return getattr(function(x, **options), _COMPARED_FIELDS[name])

    return compute_field


# Comparisons


def assert_close(actual, expected, tolerance):
    """Assert that two arrays have the same shape, and agree within an absolute tolerance.

    A NaN passes only where one is expected. At least one expected value must be finite, so that
    a test cannot pass by comparing nothing.
    """
    assert np.shape(actual) == np.shape(expected)
    assert np.isfinite(np.asarray(expected)).any()
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance, equal_nan=True)


def assert_backends_agree(actual, expected, dtype):
    """Assert that two backends or platforms agree, by the rule that `gpufd doctor` uses.

    The tolerance is that of the type of sample, `dtype`, such as "float32". It is absolute, unless
    some expected value exceeds 10 in magnitude. Such values have the signal's unit, so the
    tolerance is then relative to the largest of them.
    """
    largest_value = np.nanmax(abs(np.asarray(expected)))
    scale = largest_value if largest_value > 10 else 1
    assert_close(actual, expected, TOLERANCE[dtype] * scale)


def assert_same_results(path, other_path):
    """Assert that two results files hold exactly the same datasets."""
    np.testing.assert_equal(contents(path), contents(other_path))


# Signals


def walks(*shape, seed=0):
    """Return random walks along the last axis, as float64.

    They are whole numbers, so that every type of sample holds them exactly.
    """
    steps = np.random.default_rng(seed).integers(-30, 31, shape)
    return steps.cumsum(axis=-1).astype(float)


def henon(n_times):
    """Return a chaotic series from the map of Hénon (1976), with a = 1.4 and b = 0.3."""
    n_transient = 100  # the first points are not yet on the attractor
    x = [0.0, 0.0]
    for _ in range(n_times + n_transient):
        x.append(1 - 1.4 * x[-1] ** 2 + 0.3 * x[-2])
    return np.array(x[-n_times:])


# Writing input files


def write_edf(path, x, labels=None, rate=64, start=NOON, annotations=None, patient="X", units=None):
    """Write samples of shape (n_channels, n_times) as an EDF file, and return its path.

    One digital count is one physical unit, so whole numbers are stored exactly. By default the
    channels are C1, C2 and so on, in microvolts. `rate` is in Hz. An annotation is
    (onset, duration, text), in seconds.
    """
    n_channels = len(x)
    labels = labels or [f"C{i + 1}" for i in range(n_channels)]
    units = units or ["uV"] * n_channels
    signals = [
        edfio.EdfSignal(
            row, rate, label=label, physical_dimension=unit, physical_range=(-32768, 32767)
        )
        for label, row, unit in zip(labels, x, units, strict=True)
    ]
    if annotations:
        annotations = [edfio.EdfAnnotation(*annotation) for annotation in annotations]
    path.parent.mkdir(parents=True, exist_ok=True)
    edfio.Edf(
        signals,
        patient=edfio.Patient(code=patient),
        recording=edfio.Recording(startdate=start.date()),
        starttime=start.time(),
        annotations=annotations,
    ).write(path)
    return path


def write_summary(folder, seizures_by_file):
    """Write a patient's summary as CHB-MIT has it. A seizure is (onset, offset), in seconds."""
    lines = []
    for name, seizures in seizures_by_file.items():
        lines.append(f"File Name: {name}")
        lines.append(f"Number of Seizures in File: {len(seizures)}")
        for onset, offset in seizures:
            lines.append(f"Seizure Start Time: {onset} seconds")
            lines.append(f"Seizure End Time: {offset} seconds")
    (folder / f"{folder.name}-summary.txt").write_text("\n".join(lines))


def write_lines(path, *rows, delimiter="\t"):
    """Write a text file, and return its path. A row is a whole line, or a sequence of cells."""
    path.parent.mkdir(parents=True, exist_ok=True)
    lines = [row if isinstance(row, str) else delimiter.join(map(str, row)) for row in rows]
    path.write_text("\n".join(lines) + "\n", "utf-8")
    return path


def link(path, target):
    """Make `path` a symbolic link to `target`, or skip the test if this system cannot."""
    with suppress(OSError):
        path.symlink_to(target)
    if not path.is_symlink():
        pytest.skip("this system makes no links, as Windows does not without its developer mode")


def patch(path, offset, replacement):
    """Overwrite a file's bytes from `offset` on with `replacement`, and return its path."""
    original = path.read_bytes()
    end = offset + len(replacement)
    path.write_bytes(original[:offset] + replacement + original[end:])
    return path


# Reading recordings and results


def read_with_edfio(path):
    """Read an EDF or BDF file without gpufd, as (n_channels, n_times) in the signals' units."""
    read = edfio.read_bdf if path.suffix == ".bdf" else edfio.read_edf
    return np.array([signal.data for signal in read(path).signals])


def samples_of(path, rate=None, decimal=None, channels=None, **options):
    """Return the samples that a run reads from a file, as (n_channels, n_times).

    They are scaled to the signals' units by each channel's gain. No offset is added.
    """
    recording = Source("", path).open(FormatOptions(rate, decimal, **options))
    selection = Selection(recording, channels)
    n_channels = len(selection.names)
    n_times = selection.segments[-1].samples.stop
    counts = selection.read(range(n_channels), 0, n_times)
    return counts * selection.gains[:, None]


def entries(*paths, **options):
    """Return the inventory's entry for each recording under these paths, by its name.

    The options are those of `gpufd.run`.
    """
    inventory = take_inventory(paths, make_settings(**options).reading)
    return {entry.source.name: entry for entry in inventory.entries}


def contents(path):
    """Return all datasets of a results file, with text decoded.

    A key is the dataset's path without the leading "recordings/", such as "a/katz/value".
    """
    datasets = {}

    def collect(name, item):
        if isinstance(item, h5py.Dataset):
            is_text = item.dtype == object
            datasets[name.removeprefix("recordings/")] = item.asstr()[:] if is_text else item[:]

    with h5py.File(path) as file:
        file.visititems(collect)
    return datasets


def states_of(folder, *options):
    """Run gpufd on a folder, and return each recording's states as text, such as "--<<SS>>--".

    A letter stands for a window of 10 s: "-" is interictal, "<" preictal, "S" ictal,
    ">" postictal, "?" unlabelled, and "b" any other state.
    """
    output = folder.with_name(folder.name + ".h5")
    result = cli("run", folder, "-o", output, "-ekatz", "--window=10", *options)
    assert result.exit_code == 0, result.stderr
    states_by_recording = {}
    for key, states in contents(output).items():
        if key.endswith("/state"):
            letters = [_STATE_LETTERS.get(state, "b") for state in states]
            states_by_recording[key.removesuffix("/katz/state")] = "".join(letters)
    return states_by_recording


# Running gpufd


def cli(*arguments):
    """Run a gpufd command in this process, and return Click's result. A crash is raised."""
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def start_gpufd(*arguments, **popen_options):
    """Start a gpufd command in a new process, whose stdout and stderr share one pipe."""
    command = [sys.executable, "-m", "gpufd", *map(str, arguments)]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **popen_options
    )


def finish(process):
    """Wait for a process from `start_gpufd` to end, and return its exit status and output."""
    output, _ = process.communicate(timeout=_MAX_WAIT_SECONDS)
    return process.returncode, output


def python(script, *arguments, **environment):
    """Run source code in a new Python, and return the completed process with its output.

    The keywords are added to its environment variables.
    """
    return subprocess.run(
        [sys.executable, "-c", script, *map(str, arguments)],
        env=os.environ | environment,
        input="",
        capture_output=True,
        text=True,
        timeout=600,
    )


def wait_for(condition):
    """Wait until `condition()` is true, and fail the test if that takes too long."""
    deadline = time.monotonic() + _MAX_WAIT_SECONDS
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)
