import edfio
import numpy as np
import pytest

import gpufd
from gpufd._readers.channels.selection import Selection
from gpufd._readers.formats import edf
from gpufd._readers.formats.edf import Edf
from gpufd._utils.errors import BadFile
from tests.helpers import assert_close, contents, patch, samples_of, walks, write_edf

X = walks(2, 64 * 10)
RECORDS, DURATION, SIGNALS, LABELS = 236, 244, 252, 256
PHYSICAL_MINIMA, DIGITAL_MAXIMA, RECORD_SIZES = 256 + 2 * 104, 256 + 2 * 128, 256 + 2 * 216


@pytest.fixture
def path(tmp_path):
    return write_edf(tmp_path / "a.edf", X)


@pytest.mark.parametrize(
    "name",
    [
        "edfio_short_psg.edf",
        "pyedflib_test_generator_datarec_generator_2.bdf",
        "edfjl_test_uneven_samp.edf",
        "edfio_test_subsecond.bdf",
        "pyedflib_test_utf8.edf",
        "edfjl_bdf_test.bdf",
        "mne_duplicate_channel_labels.edf",
        "mne_test_bdf_stim_channel.bdf",
        "mne_test_edf_stim_channel.edf",
        "pixpipe_GD001L35v_2.edf",
        "stag_Discontinuous2.edf",
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_other_programs_files_read_as_edfio_reads_them(data, name, tmp_path):
    path = data / "edf" / name
    ours = Edf(path)
    theirs = (edfio.read_bdf if path.suffix == ".bdf" else edfio.read_edf)(path).signals
    theirs = [signal for signal in theirs if "Annotations" not in signal.label]
    assert len(ours.signals) == len(theirs)
    for i, signal in enumerate(theirs):
        assert ours.signals[i].rate == pytest.approx(signal.sampling_frequency)
        np.testing.assert_array_equal(ours.read([i], 0, len(signal.digital))[0], signal.digital)
        assert ours.segments(i)[-1].samples.stop == len(signal.digital)
    options = {"window": "64samples", "channels": "Move" if "stag" in path.name else None}
    assert gpufd.run(path, tmp_path / "r.h5", estimators="katz", **options).failed == {}


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("edfio_SC4001EC-Hypnogram.edf", "holds no samples"),
        ("edfize_zero-data-records.edf", "holds no samples"),
        ("bids_sub-01_task-pullstand_emg.edf", "the header is 1 byte short"),
    ],
)
def test_unusable_files_say_why(data, name, message):
    with pytest.raises(BadFile, match=f"{name}: .*{message}"):
        Edf(data / "edf" / name)


def test_the_main_rate_is_taken_and_the_rest_are_named_and_within_reach(data):
    recording = Edf(data / "edf/pyedflib_test_generator_datarec_generator_2.bdf")
    selection = Selection(recording, None)
    assert len({signal.rate for signal in recording.signals}) == 5
    for signal in recording.signals:
        assert signal.label in selection.names or signal.label in selection.notes[0]
        assert Selection(recording, [signal.label]).rate == signal.rate
    with pytest.raises(BadFile, match="differ in rate"):
        Selection(recording, [signal.label for signal in recording.signals])
    assert Selection(Edf(data / "edf/edfio_short_psg.edf"), None).rate == 100


def test_odd_channels_of_real_files(data):
    twice = Selection(Edf(data / "edf/mne_duplicate_channel_labels.edf"), None)
    assert len(set(twice.names)) == len(twice.find_independent()) == len(twice.recording.signals)
    assert "Status" not in Selection(Edf(data / "edf/mne_test_bdf_stim_channel.bdf"), None).names
    assert Selection(Edf(data / "edf/mne_test_edf_stim_channel.edf"), None).rate == 128


def test_no_window_spans_a_gap(tmp_path):
    path = write_edf(tmp_path / "a.edf", X, annotations=[(0, None, "x")])
    raw = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    for second in (7, 8, 9):
        raw = raw.replace(b"+%d\x14\x14\0\0" % second, b"+%d\x14\x14\0" % (second + 50))
    path.write_bytes(raw)
    gpufd.run(path, tmp_path / "r.h5", estimators="higuchi", window=2)
    found = contents(tmp_path / "r.h5")
    assert found["a/higuchi/start_s"].tolist() == [0, 2, 4, 57]
    assert_close(found["a/higuchi/value"][:, 3], gpufd.higuchi(X[:, 7 * 64 : 9 * 64]), 1e-4)


@pytest.mark.parametrize("block", [100, 600, 2**19])
def test_any_stretch_of_any_signals(path, block, monkeypatch):
    monkeypatch.setattr(edf, "BLOCK_BYTES", block)
    for start, stop in ((0, 640), (63, 65), (100, 577)):
        np.testing.assert_array_equal(Edf(path).read([1, 0], start, stop), X[::-1, start:stop])


def test_a_cut_off_file_keeps_its_whole_records(path):
    path.write_bytes(path.read_bytes()[:-10])
    np.testing.assert_array_equal(samples_of(path), X[:, :-64])
    assert Edf(path).notes == ["the file is cut off: read the 9 whole records of 10"]


@pytest.mark.parametrize(
    ("at", "text"),
    [
        (RECORDS, b"-1      "),
        (RECORDS, b"99999999"),
        (DURATION, b"1,000000"),
        (PHYSICAL_MINIMA, b"-32768,0"),
        (168, b"99.99.99"),
        (8, b"M\xfcller \x00\x07"),
    ],
)
def test_untidy_headers_give_the_same_samples(path, at, text):
    np.testing.assert_array_equal(samples_of(patch(path, at, text)), X)


def test_latin_1_labels_and_upper_case_suffixes(path):
    loud = patch(path, LABELS, b"Fp1 \xb5\xe9").rename(path.with_name("B.EDF"))
    gpufd.run(loud.parent, loud.with_name("r.h5"))
    assert contents(loud.with_name("r.h5"))["B/rse/channel"].tolist() == ["Fp1 µé", "C2"]


def test_millivolts_become_microvolts_and_counts_are_not_clipped(path):
    patch(patch(path, 256 + 2 * 96, b"mV"), DIGITAL_MAXIMA + 8, b"-1      ")
    np.testing.assert_allclose(samples_of(path), X * [[1000], [65535 / 32767]])


@pytest.mark.parametrize(
    ("at", "text", "message"),
    [
        (0, b"PK\x03\x04", "does not start with an EDF or BDF header"),
        (SIGNALS, b"9999", "9999 signals, and the limit is 4096"),
        (SIGNALS, b"3   ", "the header's size"),
        (DURATION, b"0       ", "record duration reads '0'"),
        (RECORDS, b"many    ", "number of records reads 'many'"),
        (RECORD_SIZES, b"99999999", "holds no samples"),
        (RECORD_SIZES, b"-64     ", "samples per record"),
    ],
)
def test_damaged_headers_are_named(path, at, text, message):
    with pytest.raises(BadFile, match=f"a.edf: .*{message}"):
        Edf(patch(path, at, text))
