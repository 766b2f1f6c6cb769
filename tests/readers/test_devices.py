"""Each listed format of an amplifier or a headset gives the samples that were written to it."""

import os
import shutil
import struct
from datetime import UTC, datetime

import h5py
import mne
import numpy as np
import pytest

import gpufd
from gpufd._readers.finding.sources import Source
from gpufd._readers.formats.options import FormatOptions
from tests.helpers import cli, contents, entries, python, samples_of, walks, write_edf

pytestmark = pytest.mark.slow  # they need the whole of the mne extra

X = walks(2, 1000)
HEADSET = ["AF3", "T7", "Pz", "T8", "AF4"]
SCALP = ["Fp1", "Fp2", "C3", "C4"]


def first_recording(tmp_path, case, *options):
    done = cli("run", case, "-o", tmp_path / "r.h5", "-ehiguchi,line_length", *options)
    assert done.exit_code == 0, done.stderr
    found = contents(tmp_path / "r.h5")
    name = min(path for path in found if "/higuchi/" in path).split("/higuchi/")[0]
    return {path.removeprefix(name + "/"): found[path] for path in found}, done.stderr


@pytest.mark.parametrize(
    ("case", "label", "expected", "channels"),
    [
        ("gdf-microvolt-sign", "line_length", [7.7963, 7.6090], None),
        ("eximia-unit --window=all", "line_length", [7.3888, 7.7806], None),
        ("bci2000", "line_length", [7.2894, 7.2349], ["C3", "C4"]),
        ("neuroscan-cnt", "line_length", [7.3326, 7.6064], ["C3", "C4"]),
        ("neuralynx-pause", "line_length", [7.6303], ["LA1", "LA2"]),
        ("mat-rate-long-name", "higuchi", [1.4831, 1.4657], None),
        ("npz-with-rate", "higuchi", [1.4726, 1.4667], ["C3", "Cz", "C4"]),
        ("headset-edf-housekeeping", "higuchi", [1.4804, 1.4648], HEADSET),
        ("headset-csv-title-line", "higuchi", [1.4804, 1.4648], HEADSET),
        ("headset-csv-labels-in-title", "higuchi", [1.4804, 1.4648], HEADSET),
        ("edf-date-as-version", "higuchi", [1.4804, 1.4648], HEADSET),
        (
            "headset-csv-gyroscope --rate=250 --window=4",
            "higuchi",
            [1.4827, 1.4676],
            [f"EEG {number}" for number in range(1, 9)],
        ),
        ("unknown-formats/rec.xdf", "higuchi", [1.5099, 1.4887], None),
        ("unknown-formats/wf.hea", "higuchi", [1.5099, 1.4887], None),
    ],
)
def test_users_files_give_the_values_of_their_samples(
    data, tmp_path, case, label, expected, channels
):
    name, *options = case.split()
    found, _ = first_recording(tmp_path, data / "users-files" / name, *options)
    np.testing.assert_allclose(found[f"{label}/value"][: len(expected), 0], expected, atol=1e-4)
    assert channels in (None, found[f"{label}/channel"].tolist())


@pytest.mark.parametrize(
    ("case", "channels"),
    [
        pytest.param(
            "aux-channel-names",
            SCALP,
            marks=pytest.mark.skipif(os.name == "nt", reason="Windows takes aux.edf for a device"),
        ),
        ("neuralynx-two-rates", ["LA1", "LA2"]),
        ("clips-named-by-class --window=all", [f"Ecog_c00{number}" for number in range(1, 5)]),
    ],
)
def test_users_files_give_their_eeg_alone(data, tmp_path, case, channels):
    name, *options = case.split()
    found, _ = first_recording(tmp_path, data / "users-files" / name, *options)
    assert found["higuchi/channel"].tolist() == channels


@pytest.mark.parametrize("case", ["short-rows-are-time --rate=256", "wrapped-series --rate=100"])
def test_time_that_runs_across_the_channels_is_noted(data, case):
    name, rate = case.split()
    assert "its values run on across" in cli("info", data / "users-files" / name, rate).output


def test_an_hour_of_swec_has_its_patient_s_rate_and_seizures(data, tmp_path):
    gpufd.run(data / "users-files/mat-info-sidecar", tmp_path / "r.h5", estimators="katz")
    with h5py.File(tmp_path / "r.h5") as file:
        (recording,) = file["recordings"].values()
        assert [recording.attrs[f"seizure_{end}_s"] for end in ("onset", "offset")] == [9, 11]


def test_what_a_library_prints_stays_out_of_the_json(data):
    script = "from gpufd._cli import main; main()"
    done = python(script, "info", data / "users-files/json-polluted", "--json")
    assert done.stdout.startswith("{")


@pytest.mark.parametrize(
    ("path", "starts"),
    [
        ("users-files/neuralynx-pause", [0, 15.24]),
        ("other-formats/ant/test_CA_208_amp_disconnection.cnt", [0, 12.42]),
    ],
)
def test_pauses_keep_their_true_length(data, path, starts):
    segments = Source("", data / path).open(FormatOptions()).segments(0)
    assert [segment.start_s for segment in segments] == pytest.approx(starts, abs=0.005)


@pytest.mark.parametrize(
    ("path", "reader", "options"),
    [
        ("ant/*.cnt", "ant", {}),
        ("curry/*.cdt", "curry", {}),
        ("nicolet/*.data", "nicolet", {"ch_type": "eeg"}),
        ("nihon-kohden/*.EEG", "nihon", {}),
        ("*.vhdr", "brainvision", {}),
        ("*.fif", "fif", {}),
    ],
)
def test_real_files_give_mne_s_samples_in_microvolts(data, path, reader, options):
    (path,) = (data / "other-formats").glob(path)
    raw = getattr(mne.io, f"read_raw_{reader}")(path, verbose="error", **options)
    expected = raw.get_data(raw.ch_names[:2]) * 1e6
    np.testing.assert_allclose(samples_of(path, channels=raw.ch_names[:2]), expected)
    assert 0.05 < np.median(abs(np.diff(expected))) < 500


def test_a_cut_off_xdf_says_so(data, tmp_path):
    path = shutil.copyfile(data / "users-files/unknown-formats/rec.xdf", tmp_path / "a.xdf")
    assert not any("damaged" in note for note in entries(path)["a"].notes)
    path.write_bytes(path.read_bytes()[:30000])
    entry = entries(path)["a"]
    assert entry.problem or any("cut off" in note for note in entry.notes)


def write_simple_egi(path):
    header = struct.pack(">i6hi5hih", 4, 2020, 1, 1, 12, 0, 0, 0, 250, len(X), 1, 0, 0, 1000, 0)
    path.write_bytes(header + X.T.astype(">f4").tobytes())


def write_mff(path):
    import mffpy
    from mffpy.bin_writer import BinWriter

    writer, samples = mffpy.Writer(str(path)), BinWriter(sampling_rate=250)
    writer.addxml("fileInfo", recordTime=datetime(2020, 1, 1, 12, tzinfo=UTC))
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    samples.add_block(np.resize(X, (33, 1000)).astype(np.float32))
    writer.addbin(samples)
    writer.write()


def write_blackrock(path):
    """At 1 kHz, in steps of a quarter of a microvolt."""
    size, start = 314 + 66 * len(X), (2020, 1, 3, 1, 12, 0, 0, 0)
    parts = [struct.pack("<8s2BI272x2I8HI", b"NEURALCD", 2, 3, size, 30, 30000, *start, len(X))]
    for number in range(1, len(X) + 1):
        names, ranges = (b"CC", number, b"LA%d" % number), (-32764, 32764, -8191, 8191)
        parts.append(struct.pack("<2sH16s2x4h16s20x", *names, *ranges, b"uV"))
    parts += [struct.pack("<B2I", 1, 0, 1000), (4 * X).T.astype("<i2").tobytes()]
    path.write_bytes(b"".join(parts))


def write_neuroscan(path, dtype):
    """With no count of samples, as many programs leave it."""
    samples, header = X.T.astype(dtype).tobytes(), bytearray(900)
    header[:11], header[225:245] = b"Version 3.0", b"01/01/20\0\x0012:00:00\0\0"
    struct.pack_into("<H4xH", header, 370, len(X), 250)
    struct.pack_into("<i", header, 886, 900 + 75 * len(X) + len(samples))
    channels = b"".join(struct.pack("<10s49xf8xf", name, 204.8, 1) for name in (b"C3", b"C4"))
    path.write_bytes(header + channels + samples + struct.pack("<B2i", 2, 0, 0))


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.raw", write_simple_egi),
        ("a.mff", write_mff),
        ("a.ns2", write_blackrock),
        ("a.cnt", lambda path: write_neuroscan(path, "<i2")),
        ("a.cnt", lambda path: write_neuroscan(path, "<i4")),
    ],
)
def test_written_files_give_their_samples(tmp_path, name, write):
    write(tmp_path / name)
    np.testing.assert_allclose(samples_of(tmp_path / name)[:2], X, atol=1e-3)


def test_a_run_that_resamples_is_not_told_to(tmp_path):
    for rate in (100, 200):
        write_edf(tmp_path / f"in/{rate}.edf", walks(1, 2000), rate=rate)
    run = "run", tmp_path / "in", "-o", tmp_path / "r.h5", "-ekatz", "--overwrite"
    assert "resample" in cli(*run).stderr
    assert "resample" not in cli(*run, "--preprocess=resample:rate=100").stderr
