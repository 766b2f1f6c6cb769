"""A user's own measure, given as ("name", function)."""

import pickle
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from sklearn.base import clone

import gpufd
from gpufd import studies
from gpufd._specs.code_digest import compute_code_digest
from tests.helpers import assert_close, cli, contents, read_with_edfio, walks, write_edf

X = walks(2, 64 * 20) + 500
WINDOWS = sliding_window_view(X, 512, axis=-1)[:, ::256]


@pytest.fixture(autouse=True)
def recording(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_edf(Path("eeg/a.edf"), X)


def largest(window):
    assert (window.ndim, window.dtype) == (1, np.float64)
    return window.max()


def test_a_function_gets_one_window_or_a_batch(backend_name):
    estimators = [("top", largest), ("level", np.mean), "katz"]
    assert gpufd.run("eeg", "r.h5", estimators=estimators, backend=backend_name).computed == 1
    stored = contents("r.h5")
    assert_close(stored["a/top/value"], WINDOWS.max(axis=-1), 1e-9)
    assert_close(stored["a/level/value"], WINDOWS.mean(axis=-1), 1e-9)
    assert_close(stored["a/katz/value"], gpufd.katz(WINDOWS), 1e-4)


def test_windows_are_in_the_recordings_unit(data):
    path = next(data.glob("chbmit-excerpts/*/*.edf"))
    gpufd.run(path, "r.h5", estimators=("level", np.mean), window="all")
    (values,) = [values for key, values in contents("r.h5").items() if key.endswith("value")]
    assert_close(values[:, 0], read_with_edfio(path).mean(axis=1), 1e-5)


def test_in_bands_it_equals_the_estimator_that_it_calls():
    estimators = [("mine", gpufd.line_length), "line_length"]
    gpufd.run("eeg", "r.h5", estimators=estimators, bands="theta", preprocess="highpass:1")
    stored = contents("r.h5")
    assert_close(stored["a/mine_theta/value"], stored["a/line_length_theta/value"], 1e-4)


def test_it_never_sees_a_flat_window_and_may_change_its_own():
    def destroy(window):
        spread = 1 / float(window.std())
        window[:] = 0
        return spread

    write_edf(Path("eeg/a.edf"), np.array([X[0], 0 * X[1]]))
    gpufd.run("eeg", "r.h5", estimators=[("first", destroy), ("second", destroy)])
    expected = [1 / WINDOWS[0].std(axis=-1), [np.nan] * 4]
    assert_close(contents("r.h5")["a/second/value"], expected, 1e-12)


@pytest.mark.parametrize(
    ("estimators", "message"),
    [
        (("higuchi", np.std), "name of one of gpufd's estimators"),
        ([("Katz", gpufd.higuchi)], "name of one of gpufd's estimators"),
        ([("sd", np.std), ("sd", np.var)], "give your function another name"),
        ([("katz_tau2", np.std), "katz:taus=2"], "two estimators are labelled katz_tau2"),
        (("a/b", np.std), "letters, digits"),
        (np.std, r'\("name", function\)'),
    ],
)
def test_names_that_are_refused(estimators, message):
    with pytest.raises(ValueError, match=message):
        gpufd.run("eeg", "r.h5", estimators=estimators)


def test_a_pair_of_gpufds_estimators_is_no_measure():
    gpufd.run("eeg", "r.h5", estimators=("katz", gpufd.higuchi))
    assert set(gpufd.read_table("r.h5")["estimator"]) == {"katz", "higuchi"}


@pytest.mark.parametrize(
    ("function", "problem"),
    [
        (lambda window: 1 // 0, "raised ZeroDivisionError"),
        (lambda window: None, "returned NoneType"),
        (lambda window: window[:3], "returned the shape (3,)"),
        (lambda windows, axis: windows.mean(), "returned the shape ()"),
    ],
)
def test_a_failure_names_the_measure_and_the_recording(function, problem):
    reason = gpufd.run("eeg", "r.h5", estimators=("mine", function)).failed["a"]
    assert "a.edf: the function <lambda> of the measure mine " + problem in reason


def test_a_rerun_without_the_function_keeps_its_values():
    gpufd.run("eeg", "r.h5", estimators=[("top", largest), "katz"])
    assert gpufd.run("eeg", "r.h5", estimators=("top", largest)).reused == 1
    before = contents("r.h5")["a/top/value"]
    with h5py.File("r.h5") as file:
        assert file["recordings/a/top"].attrs["function"] == "largest"

    write_edf(Path("eeg/b.edf"), X[::-1])
    done = cli("run", "eeg", "-o", "r.h5", "-e", "petrosian")
    assert (done.exit_code, "the results lack top" in done.stderr) == (0, True)
    assert_close(contents("r.h5")["a/top/value"], before, 0)
    for command in ("info r.h5", "export r.h5 -e top", "plot map r.h5 -e top -o m.png"):
        assert cli(*command.split()).exit_code == 0

    assert gpufd.run("eeg", "r.h5", estimators=("top", largest)).computed == 1
    assert_close(contents("r.h5")["b/top/value"], before[::-1], 0)


def test_values_of_a_recording_that_has_changed_do_not_stay():
    gpufd.run("eeg", "r.h5", estimators=[("top", largest), "katz"])
    write_edf(Path("eeg/a.edf"), X[:, :1024])
    notes = gpufd.run("eeg", "r.h5", estimators="katz").notes
    assert "its top was computed from the old signal" in "".join(notes)
    assert "a/top/value" not in contents("r.h5")


def make_quantile(share):
    return lambda window: np.quantile(window, share)


@pytest.mark.parametrize(
    ("first", "same", "edited"),
    [
        (lambda x: x.max(), lambda x: x.max(), lambda x: x.min()),
        (make_quantile(0.1), make_quantile(0.1), make_quantile(0.9)),
        (partial(np.quantile, q=0.1), partial(np.quantile, q=0.1), partial(np.quantile, q=0.9)),
    ],
)
def test_an_edited_function_does_not_get_the_old_values(first, same, edited):
    gpufd.run("eeg", "r.h5", estimators=("mine", first))
    assert gpufd.run("eeg", "r.h5", estimators=("mine", same)).reused == 1
    with pytest.raises(ValueError, match="mine code_digest: was"):
        gpufd.run("eeg", "r.h5", estimators=("mine", edited))


@pytest.mark.parametrize(
    "source",
    [
        "K = {k}\ndef f(x): return sum(v**K for v in x)",
        "K = [{k}, 9]\ndef f(x): return x[K[0]]",
        "K = dict(low={k})\ndef f(x): return x[K['low']]",
        "K = np.array([{k}])\ndef f(x): return x[K]",
        "def g(v): return v**{k}\ndef f(x): return max([g(v) for v in x])",
        "def f(x, g=lambda x: x[{k}]): return g(x)",
        "f = partial(lambda x, g: g(x), g=lambda x: x[{k}])",
        "class C:\n def __call__(self, x): return x[{k}]\nf = C()",
        "class C:\n def m(self, x): return x[{k}]\nf = C().m",
        "f = np.vectorize(lambda x: x[{k}], signature='(n)->()')",
        "g = [np.std, np.var][{k}]\ndef f(x): return g(x)",
    ],
)
def test_each_kind_of_edit_changes_the_digest(source):
    def digest(k):
        namespace = {"__name__": "notebook", "np": np, "partial": partial}
        exec(source.format(k=k), namespace)
        return compute_code_digest(namespace["f"])

    original = digest(0)
    assert digest(0) == original
    assert digest(1) != original


@pytest.mark.slow
def test_a_study_and_a_report_take_the_stored_values():
    for number in range(12):
        write_edf(Path(f"cohort/p{number // 2}_{number % 2}.edf"), walks(2, 1024, seed=number))
    options = {"estimators": ("top", largest), "pattern": "{patient}_{task}"}
    gpufd.run("cohort", "r.h5", **options)
    assert studies.compare("r.h5", "stored", by="task")["patients"] == 6
    assert studies.compare("r.h5", "named", by="task", estimators="top")["reused"] == ["r.h5"]
    assert cli("report", "r.h5").exit_code == 0
    with pytest.raises(ValueError, match="compute it in Python"):
        studies.compare("r.h5", "other", by="task", window=4)


def test_in_the_transformer():
    epochs = WINDOWS.transpose(1, 0, 2).astype(np.float32)
    features = clone(gpufd.FractalFeatures([("top", largest), ("level", np.mean), "katz"]))
    values = pickle.loads(pickle.dumps(features.fit(epochs))).transform(epochs)
    assert features.get_feature_names_out().tolist()[:3] == ["top_ch1", "top_ch2", "level_ch1"]
    assert_close(values[:, :4], np.vstack([WINDOWS.max(axis=-1), WINDOWS.mean(axis=-1)]).T, 1e-9)
