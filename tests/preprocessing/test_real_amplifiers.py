"""Preprocessing of what amplifiers really give: offsets, missing channels, artefacts and epochs."""

from functools import partial

import h5py
import mne
import numpy as np
import pytest

import gpufd
from gpufd._backends.base import Backend
from tests.helpers import assert_close, contents, walks, write_edf

OFFSETS = np.array([[20_000], [-15_000], [300]])  # in microvolts, as from a DC-coupled amplifier
# Each step, and what it makes of an offset in each channel.
STEPS = {
    "bandpass": (partial(gpufd.bandpass, rate=256), 0),
    "highpass": (partial(gpufd.highpass, rate=256), 0),
    "envelope": (partial(gpufd.envelope, rate=256), 0),
    "ica": (gpufd.ica, 0),
    "lowpass": (partial(gpufd.lowpass, rate=256), OFFSETS),
    "notch": (partial(gpufd.notch, rate=256), OFFSETS),
    "resample down": (partial(gpufd.resample, to=200, rate=256), OFFSETS),
    "resample up": (partial(gpufd.resample, to=500, rate=256), OFFSETS),
    "resample by half": (partial(gpufd.resample, to=128, rate=256), OFFSETS),
    "wavelet_denoise": (gpufd.wavelet_denoise, OFFSETS),
    "moving_average": (gpufd.moving_average, OFFSETS),
    "coarse_grain": (partial(gpufd.coarse_grain, tau=3), OFFSETS),
    "average_reference": (gpufd.average_reference, OFFSETS - OFFSETS.mean()),
}


def make_raw(x, rate=256):
    """Return microvolts as MNE's Raw, with the channels E0, E1 and so on."""
    info = mne.create_info([f"E{number}" for number in range(len(x))], rate, "eeg")
    return mne.io.RawArray(x / 1e6, info, verbose="error")


def run(source, path, **options):
    """Return the first estimator's datasets for one recording, and the recording's notes."""
    gpufd.run(source, path, **{"estimators": "line_length", "window": 2} | options)
    with h5py.File(path) as file:
        (recording,) = file["recordings"].values()
        group = next(iter(recording.values()))
        return {name: dataset[:] for name, dataset in group.items()}, recording.attrs["notes"]


@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-6), ("int16", 0.02)])
@pytest.mark.parametrize("name", STEPS)
def test_an_offset_changes_nothing_but_the_offset(backend, rng, name, dtype, tolerance):
    step, offsets_left = STEPS[name]
    x = rng.laplace(0, 30, (3, 1500)).round()
    plain = step(x.astype(dtype), backend=backend)
    shifted = step((x + OFFSETS).astype(dtype), backend=backend)
    assert_close(shifted - offsets_left, plain, tolerance)


@pytest.mark.parametrize("missing", [slice(None), slice(300, 310)])
def test_a_channel_with_gaps_is_left_out_of_the_average(backend, missing):
    x = walks(4, 1000)
    x[2, missing] = np.nan
    with pytest.warns(RuntimeWarning, match="out of the average reference: channel 2$"):
        referenced = gpufd.average_reference(x, backend=backend)
    assert_close(referenced, x - x[[0, 1, 3]].mean(axis=0), 1e-9)


def test_gaps_in_most_channels_leave_the_average_whole():
    x = walks(4, 1000)
    x[[0, 1, 2], [10, 20, 30]] = np.nan
    x[:, 500:600] = np.nan
    assert_close(gpufd.average_reference(x), x - x.mean(axis=0), 1e-9)


def test_a_run_averages_the_other_channels_and_names_the_missing_one(tmp_path, monkeypatch):
    monkeypatch.setattr(Backend, "chunk_samples", 3000)
    x = walks(4, 256 * 20)
    x[2, -100:] = np.nan
    stored, notes = run(make_raw(x), tmp_path / "r.h5", preprocess="average_reference")
    expected = gpufd.line_length(x - x[[0, 1, 3]].mean(axis=0), window=512)
    assert_close(stored["value"], expected, 1e-4)
    assert "out of the average reference: E2" in notes


@pytest.mark.parametrize("as_edf", [False, True])
def test_the_average_restores_a_reference_electrode_of_zeros(tmp_path, as_edf):
    x = walks(4, 256 * 20)
    x[0] = 0
    x[:, 1024:2048] = x[:, [1024]]  # all are flat here, and so the reference electrode is too
    source = write_edf(tmp_path / "a.edf", x, rate=256) if as_edf else make_raw(x)
    stored, notes = run(source, tmp_path / "r.h5", preprocess="average_reference,lowpass:100")
    expected = gpufd.line_length(gpufd.lowpass(x - x.mean(axis=0), 100, rate=256), window=512)
    expected[:, 2:4] = np.nan
    assert_close(stored["value"], expected, 1e-3)
    assert "as the reference electrode" in notes


@pytest.mark.parametrize("dead", [{0: 50}, {0: 0, 1: 0}])
def test_the_average_restores_no_dead_electrode(tmp_path, dead):
    x = walks(4, 256 * 8)
    for channel, level in dead.items():
        x[channel] = level
    stored, _ = run(make_raw(x), tmp_path / "r.h5", preprocess="average_reference")
    assert np.flatnonzero(np.isnan(stored["value"]).all(axis=1)).tolist() == list(dead)


def make_artefact(rng):
    """Return 40 s of noise with 5 mV from 20 to 22 s, and the noise alone."""
    clean = rng.normal(0, 30, (1, 256 * 40))
    x = clean.copy()
    x[:, 256 * 20 : 256 * 22] += 5000
    raw = make_raw(x)
    raw.set_annotations(mne.Annotations([20], [2], ["BAD_pop"]))
    return raw, make_raw(clean)


@pytest.mark.parametrize("filtering", [{"preprocess": "bandpass"}, {"bands": "delta"}])
def test_a_bad_span_reaches_as_far_as_the_filter_spreads_it(tmp_path, rng, filtering):
    raw, clean = make_artefact(rng)
    options = {"estimators": "band_power:bands=delta", **filtering}
    spoilt, _ = run(raw, tmp_path / "r.h5", **options)
    unspoilt, _ = run(clean, tmp_path / "clean.h5", **options)
    ratios = (spoilt["value"] / unspoilt["value"]).ravel()
    is_bad = spoilt["bad"] > 0
    assert ratios[9] > 100
    assert_close(ratios[~is_bad], np.ones(sum(~is_bad)), 0.1)
    assert is_bad.sum() <= 9
    unfiltered, _ = run(raw, tmp_path / "plain.h5")
    assert np.flatnonzero(unfiltered["bad"]).tolist() == [10]


def test_a_span_that_is_marked_later_is_widened_too(tmp_path):
    path = tmp_path / "a.edf"
    write_edf(path, walks(1, 256 * 40), rate=256)
    run(path, tmp_path / "r.h5", preprocess="bandpass")
    (tmp_path / "a_events.tsv").write_text("onset\tduration\ttrial_type\n20\t2\tBAD_pop\n")
    stored, _ = run(path, tmp_path / "r.h5", preprocess="bandpass")
    assert np.flatnonzero(stored["bad"]).tolist() == list(range(7, 14))


def test_a_rerun_widens_the_spans_of_an_earlier_release_and_keeps_its_values(tmp_path, rng):
    raw, _ = make_artefact(rng)
    right, _ = run(raw, tmp_path / "r.h5", preprocess="bandpass")
    with h5py.File(tmp_path / "r.h5", "r+") as file:
        (recording,) = file["recordings"].values()
        del recording["line_length"].attrs["reach_s"]
        recording["line_length/bad"][:] = np.arange(20) == 10
        recording["line_length/value"][:] = -1
    stored, _ = run(raw, tmp_path / "r.h5", preprocess="bandpass")
    assert stored["bad"].tolist() == right["bad"].tolist()
    assert (stored["value"] == -1).all()


@pytest.mark.parametrize(
    ("options", "rate", "is_corrected"),
    [
        ({"preprocess": "resample:200"}, 256, True),
        ({"preprocess": "average_reference"}, 256, True),
        ({"preprocess": "bandpass"}, 256, False),
        ({"estimators": "band_power"}, 255.999, True),
        ({"estimators": "band_power"}, 256, False),
    ],
)
def test_a_rerun_replaces_just_the_values_that_were_wrong(tmp_path, options, rate, is_corrected):
    raw = make_raw(walks(2, 2048), rate)
    run(raw, tmp_path / "r.h5", **options)
    with h5py.File(tmp_path / "r.h5", "r+") as file:
        (recording,) = file["recordings"].values()
        (group,) = recording.values()
        group.attrs.pop("revision", None)
        group["value"][:] = -1
    stored, _ = run(raw, tmp_path / "r.h5", **options)
    assert (stored["value"] > 0).all() == is_corrected


def test_epochs_that_are_too_short_for_their_filter_get_a_warning(tmp_path):
    x = walks(5, 2, 256)
    with pytest.warns(
        RuntimeWarning, match="x lasts 1 s, and the filter's edge effects last 4.2 s"
    ):
        gpufd.bandpass(x, rate=256)
    gpufd.bandpass(x, 13, 30, rate=256)
    epochs = mne.EpochsArray(x / 1e6, mne.create_info(2, 256, "eeg"), verbose="error")
    _, notes = run(epochs, tmp_path / "r.h5", window="all", preprocess="bandpass")
    assert "5 of its 5 epochs or continuous segments last at most 1 s" in notes
    _, notes = run(epochs, tmp_path / "beta.h5", window="all", bands="beta")
    assert "edge effects" not in notes


def test_epochs_in_one_chunk_are_each_filtered_alone(tmp_path, backend_name):
    x = walks(7, 3, 301)
    x[4, 1] = 9  # which the filters and the average must not bring to life
    epochs = mne.EpochsArray(x / 1e6, mne.create_info(3, 256, "eeg"), verbose="error")
    steps = "highpass:10,average_reference,resample:200"
    options = {"window": 0.5, "preprocess": steps, "bands": "beta", "backend": backend_name}
    gpufd.run(epochs, tmp_path / "r.h5", estimators="line_length", **options)
    processed = gpufd.average_reference(gpufd.highpass(x, 10, rate=256))
    processed = gpufd.bandpass(gpufd.resample(processed, 200, rate=256), 13, 30, rate=200)
    expected = gpufd.line_length(processed, window=100)
    expected[4, 1] = np.nan
    (stored,) = [v for k, v in contents(tmp_path / "r.h5").items() if k.endswith("/value")]
    assert_close(stored, expected.swapaxes(0, 1).reshape(3, -1), 1e-4)


@pytest.mark.parametrize("band", [(0.001, 4), (30, 127.995)])
def test_an_envelope_that_would_run_on_and_on_is_refused(band):
    with pytest.raises(ValueError, match="away from 0 and from half the rate"):
        gpufd.envelope(walks(1000), *band, rate=256)
