import os
import re
from datetime import timedelta

import h5py
import numpy as np
import pytest

import gpufd
from gpufd import _backends
from gpufd._pipeline.compute import Computation
from gpufd._readers.finding import search
from tests.helpers import (
    FOR_SHORT_WINDOWS,
    NOON,
    assert_close,
    assert_same_results,
    cli,
    contents,
    read_with_edfio,
    walks,
    write_edf,
    write_summary,
)

X = walks(3, 64 * 60)


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "in/chb90"
    for i in range(3):
        write_edf(folder / f"chb90_{i}.edf", X + i * X[::-1], start=NOON + timedelta(minutes=i))
    write_summary(folder, {"chb90_0.edf": [], "chb90_1.edf": [(10, 20)], "chb90_2.edf": []})
    return folder


def test_the_main_job_on_real_seizures(data, tmp_path):
    estimators = "-ehiguchi:kmax=42", "-erse", "-eeigen_wavelet:window=30,step=30"
    output = tmp_path / "r.h5"
    done = cli("run", data / "chbmit-excerpts", "-o", output, *estimators)
    assert done.exit_code == 0
    assert "computed 5 recordings" in done.stdout
    assert "left redundant channels out" in done.stderr

    found, x = contents(output), read_with_edfio(data / "chbmit-excerpts/chb01/chb01_16.edf")
    own = {key.removeprefix("chb01/chb01_16/"): value for key, value in found.items()}
    cut = {"window": 2048, "step": 1024, "backend": "numpy"}
    fit = gpufd.fit("higuchi", x, kmax=42, **cut)
    for name in ("value", "stderr", "r_squared"):
        assert_close(own[f"higuchi/{name}"], getattr(fit, name), 1e-4)
    assert_close(own["rse/value"][:3], gpufd.rse(x[:3], **cut), 1e-4)
    kept = np.isin(own["rse/channel"], own["eigen_wavelet/channel"])
    assert kept.sum() == 19
    expected = gpufd.eigen_wavelet(x[kept], window=30 * 256, backend="numpy")
    assert_close(own["eigen_wavelet/value"], expected, 1e-4)
    assert own["higuchi/state"][:2].tolist() == ["preictal", "ictal"]


def test_every_estimator_in_one_run_gives_what_its_function_does(backend_name, tmp_path):
    asked = {name: FOR_SHORT_WINDOWS.get(name, {}) for name in gpufd._estimators.ESTIMATORS}
    estimators = [{"name": name, **options} for name, options in asked.items()]
    path = write_edf(tmp_path / "a.edf", X)
    gpufd.run(path, tmp_path / "r.h5", estimators=estimators, window=16, backend=backend_name)
    found = contents(tmp_path / "r.h5")
    for name, options in asked.items():
        expected = gpufd.multiscale(name, X, 1, window=1024, backend="numpy", **options)
        assert_close(found[f"a/{name}/value"], expected[..., 0], 1e-4)


def test_chunks_and_threads_change_no_bit(folder, tmp_path, quick_backend, monkeypatch):
    estimators = ["higuchi:step=3", "rse:region=batch", "eigen_wavelet:window=7,step=5"]
    gpufd.run(folder, tmp_path / "whole.h5", estimators=estimators, backend=quick_backend)
    monkeypatch.setattr(type(_backends.choose_backend(quick_backend)), "chunk_samples", 3 * 700)
    monkeypatch.setenv("GPUFD_THREADS", "3")
    gpufd.run(folder, tmp_path / "cut.h5", estimators=estimators, backend=quick_backend)
    assert_same_results(tmp_path / "whole.h5", tmp_path / "cut.h5")
    expected = gpufd.rse(X, region="batch", window=512, step=256)
    assert_close(contents(tmp_path / "cut.h5")["chb90_0/rse/value"], expected, 1e-4)


def test_scales_from_the_command_line(folder, tmp_path):
    estimators = "-ekatz:taus=3", "-edfa:tau=2,scales=8/16/32"
    assert cli("run", folder, "-o", tmp_path / "r.h5", "--window=10", *estimators).exit_code == 0
    found = contents(tmp_path / "r.h5")
    profile = gpufd.multiscale("katz", X, 3, window=640)
    assert_close(found["chb90_0/katz/value"], np.moveaxis(profile, -1, 0), 1e-4)
    expected = gpufd.dfa(gpufd.coarse_grain(X, 2), scales=[8, 16, 32], window=320)
    assert_close(found["chb90_0/dfa/value"], expected, 1e-4)


def test_labels_cross_file_boundaries(folder, tmp_path):
    horizons = "--preictal=25", "--postictal=45", "--interictal=60"
    cli("run", folder, "-o", tmp_path / "r.h5", "--window=10", *horizons)
    found = contents(tmp_path / "r.h5")
    states = [state[:4] for i in range(3) for state in found[f"chb90_{i}/rse/state"]]
    expected = {"inte": 1, "betw": 3, "prei": 3, "icta": 1, "post": 5}
    assert states[:13] == [state for state, count in expected.items() for _ in range(count)]
    assert states[13:] == ["betw", *["inte"] * 4]
    assert found["chb90_0/rse/to_onset_s"][0] == 60


def test_a_short_recording_gets_a_note_and_no_windows(folder, tmp_path):
    summary = gpufd.run(folder, tmp_path / "r.h5")
    assert summary.failed == {}
    assert summary.notes["too short for eigen_wavelet's window of 120 s"] == 3
    assert contents(tmp_path / "r.h5")["chb90_0/eigen_wavelet/value"].shape == (3, 0)


def test_a_finished_job_does_no_work(folder, tmp_path, monkeypatch):
    gpufd.run(folder, output := tmp_path / "r.h5")
    before = output.stat()
    monkeypatch.setattr(Computation, "__init__", None)
    summary = gpufd.run(folder, output)
    assert (summary.computed, summary.reused, summary.failed) == (0, 3, {})
    assert (output.stat().st_mtime_ns, output.stat().st_ino) == (before.st_mtime_ns, before.st_ino)


def test_new_and_changed_inputs_are_picked_up(folder, tmp_path):
    gpufd.run(folder, output := tmp_path / "r.h5")
    write_edf(folder / "chb90_0.edf", -2 * X[::-1])
    write_edf(folder / "chb90_3.edf", X, start=NOON + timedelta(minutes=3))
    write_summary(folder, {f"chb90_{i}.edf": [(5, 9)] * (i == 3) for i in range(4)})
    summary = gpufd.run(folder, output)
    assert (summary.computed, summary.reused) == (2, 2)
    gpufd.run(folder, tmp_path / "clean.h5")
    assert_same_results(output, tmp_path / "clean.h5")


def test_other_settings_are_refused_with_the_difference(folder, tmp_path):
    cli("run", folder, "-o", output := tmp_path / "r.h5", "-ehiguchi")
    before = output.read_bytes()
    assert cli("run", folder, "-o", output, "-ehiguchi:kmax=10.0,window=8,step=4").exit_code == 0
    done = cli("run", folder, "-o", output, "-ehiguchi:kmax=42")
    assert done.exit_code == 2
    assert "higuchi kmax: was 10, now 42" in done.stderr
    assert output.read_bytes() == before
    assert cli("run", folder, "-o", output, "-ekatz", "--overwrite").exit_code == 0
    assert "chb90_0/higuchi/value" not in contents(output)


def test_nothing_is_overwritten_unasked(folder, tmp_path):
    with h5py.File(foreign := tmp_path / "theirs.h5", "w") as file:
        file["precious"] = 1
    (tmp_path / "notes").write_text("precious")
    for output, flags in (
        (foreign, []),
        (tmp_path / "notes", []),
        (folder / "chb90_0.edf", ["--overwrite"]),
    ):
        before = output.read_bytes()
        assert cli("run", folder, "-o", output, *flags).exit_code == 2
        assert output.read_bytes() == before


def test_a_namesake_from_elsewhere_does_not_replace_a_recording(folder, tmp_path):
    gpufd.run(folder, tmp_path / "r.h5")
    other = write_edf(tmp_path / "other/chb90_0.edf", X[:2])
    with pytest.raises(ValueError, match="its chb90_0 is from"):
        gpufd.run(other, tmp_path / "r.h5")


def test_a_bad_file_is_recorded_and_the_others_go_on(folder, tmp_path):
    good = (bad := folder / "chb90_2.edf").read_bytes()
    os.truncate(bad, 300)
    for _ in range(2):
        done = cli("run", folder, "-o", output := tmp_path / "r.h5")
        assert done.exit_code == 1
        assert "chb90_2.edf: it ends inside its header" in done.stderr
    found = contents(output)
    assert found["failed/recording"].tolist() == ["chb90_2"]
    assert "chb90_1/rse/value" in found
    bad.write_bytes(good)
    assert cli("run", folder, "-o", output).exit_code == 0
    assert contents(output)["failed/recording"].size == 0


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("-ehigushi", "'higuchi'"),
        ("-ehiguchi:kmx=4", "it takes kmax"),
        ("-ehiguchi:kmax=999", "a smaller kmax"),
        ("-ehiguchi:label=../x", "label must be"),
        ("-ehiguchi:taus=99999999", "taus must be"),
        ("--window=-1", "window must be seconds"),
        ("--preprocess=bandpass", "below 32 Hz"),
        ("--preset=li2020", "li2021"),
        ("--interictal=nan", "interictal must be"),
    ],
)
def test_bad_usage_is_refused_before_any_work(folder, tmp_path, option, message):
    done = cli("run", folder, "-o", tmp_path / "r.h5", option)
    assert (done.exit_code, message in done.stderr) == (2, True)
    assert [path.name for path in tmp_path.iterdir()] == ["in"]


def as_an_earlier_release_wrote_it(output):
    with h5py.File(output, "r+") as file:
        for recording in file["recordings"].values():
            for name in ("selection", "signature", "labels", "seizure_source"):
                del recording.attrs[name]
            recording.attrs["labels_fingerprint"] = "other"
            for group in recording.values():
                group["bad"].dims[0].detach_scale(group["window"])
                del group["bad"]
                group["state"][:] = "interictal"


def test_a_rerun_corrects_what_an_earlier_release_read_wrongly(tmp_path, monkeypatch):
    write_edf(tmp_path / "in/a.edf", X, annotations=[(10, 10, "GTCS")])
    write_edf(tmp_path / "in/b.edf", X, ["C3", "C4", "Q"])
    write_edf(tmp_path / "in/sub-1_mov.edf", X)
    with monkeypatch.context() as patch:
        patch.setattr(search, "OTHER_MODALITY", re.compile("none"))
        gpufd.run(tmp_path / "in", output := tmp_path / "r.h5")
    as_an_earlier_release_wrote_it(output)
    (tmp_path / "in/b_channels.tsv").write_text("name\ttype\nC3\tEEG\nC4\tEEG\nQ\tMISC\n")
    summary = gpufd.run(tmp_path / "in", output)
    assert (summary.computed, summary.reused) == (1, 1)
    for words in ("brought up to date: a", "computed again", "is now skipped: sub-1_mov"):
        assert any(words in note for note in summary.notes)
    gpufd.run(tmp_path / "in", tmp_path / "clean.h5")
    found, clean = contents(output), contents(tmp_path / "clean.h5")
    np.testing.assert_equal({key: found[key] for key in clean}, clean)
    assert "sub-1_mov/rse/value" in found
    with gpufd.open_results(output) as tree:
        assert tree["recordings/a/rse"].bad.dims == ("window",)
