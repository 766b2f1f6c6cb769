"""What the BIDS specification and MNE mean by their files, and what PSG systems put in theirs."""

import json
import unicodedata
from datetime import timedelta

import edfio
import mne
import numpy as np
import pytest

import gpufd
from gpufd._readers.labels.events import Period
from tests.helpers import NOON, entries, walks, write_edf, write_lines

HEADER = ("onset", "duration", "trial_type")


def write_run(root, *rows, subject="sub-01"):
    """Write a BIDS run of a minute, with these rows in its events.tsv, and return its path."""
    path = write_edf(root / subject / "eeg" / f"{subject}_task-a_eeg.edf", walks(2, 64 * 60))
    write_lines(path.with_name(f"{subject}_task-a_events.tsv"), *rows)
    return path


def only_entry(*paths, **options):
    (entry,) = entries(*paths, **options).values()
    assert not entry.problem
    return entry


def make_raw(seconds=30, seed=0):
    info = mne.create_info(["C3", "C4"], 100, "eeg")
    return mne.io.RawArray(walks(2, 100 * seconds, seed=seed) / 1e6, info, verbose="error")


def run_table(inputs, output, **options):
    summary = gpufd.run(inputs, output, estimators="katz", **options)
    assert not summary.failed
    return gpufd.read_table(output).drop_duplicates(["recording", "start_s"])


def test_json_sidecars_merge_by_key_from_the_top_down(tmp_path):
    path = write_run(tmp_path, ("onset", "duration", "value"), (20, 30, 7.0))
    (tmp_path / "task-a_events.json").write_text('{"value": {"Levels": {"7": "seizure"}}}')
    nearest = path.with_name("sub-01_task-a_events.json")
    nearest.write_text('{"onset": {"Units": "s"}}')
    assert only_entry(tmp_path).seizures == [(20, 50)]
    nearest.write_text('{"value": {"Levels": {"7": "eyes closed"}}}')
    assert not only_entry(tmp_path).seizures


@pytest.mark.parametrize("extra", ["Duration", "Onset", "onset_sec"])
def test_a_columns_exact_name_wins(tmp_path, extra):
    write_run(tmp_path, (*HEADER, extra), (20, 30, "seizure", 5))
    assert only_entry(tmp_path).seizures == [(20, 50)]


def test_a_rerun_drops_a_seizure_that_was_misplaced_beyond_the_end(tmp_path):
    write_run(tmp_path / "d", HEADER, (1280, 30, "seizure"))
    run_table(tmp_path / "d", tmp_path / "r.h5")
    write_lines(next(tmp_path.rglob("*events.tsv")), HEADER, (20, 10, "seizure"))
    table = run_table(tmp_path / "d", tmp_path / "r.h5")
    assert np.isinf(table.to_onset_s.iloc[-1])


def test_a_subjects_label_may_hold_a_plus(tmp_path):
    for subject in ("sub-ctl+01", "sub-ctl+02"):
        write_run(tmp_path, HEADER, subject=subject)
    patients = [entry.labels.patient.name for entry in entries(tmp_path).values()]
    assert patients == ["sub-ctl+01", "sub-ctl+02"]


def test_only_n_a_is_missing_in_bids_and_any_code_may_have_a_level(tmp_path):
    write_run(tmp_path, HEADER, (0, 10, "null"), (20, 10, "EC"), (40, 10, "rest"))
    levels = {"EC": "electroclinical seizure", "rest": "seizures are marked on their own"}
    (tmp_path / "events.json").write_text(json.dumps({"trial_type": {"Levels": levels}}))
    rows = ("participant_id", "group", "age"), ("sub-01", "NA", "n/a")
    write_lines(tmp_path / "participants.tsv", *rows)
    labels = only_entry(tmp_path).labels
    assert (labels.fields["group"], labels.fields["age"]) == ("NA", "")
    assert [period.name for period in labels.events] == ["null", "EC", "rest"]
    assert labels.seizures == [(20, 30)]


@pytest.mark.parametrize("name", ["BADblink", "badsegment", "BAD_seizure_like"])
def test_anything_that_starts_with_bad_is_bad(tmp_path, name):
    path = write_edf(tmp_path / "a.edf", walks(2, 64 * 30), annotations=[(10, 5, name)])
    labels = only_entry(path).labels
    assert (labels.annotations.bad, labels.events, labels.seizures) == ([(10, 15)], (), None)


def test_annotations_of_one_channel(tmp_path):
    raw = make_raw()
    channels = [["C4"], ["C3", "C4"]]
    raw.set_annotations(mne.Annotations([2, 10], [1, 5], ["BAD_pop", "spindles"], None, channels))
    raw.export(tmp_path / "a.edf", verbose="error")
    for recording in (raw, tmp_path / "a.edf"):
        labels = only_entry(recording).labels
        assert labels.events == (Period(10, 15, "spindles"),)
        assert labels.annotations.bad == [(2, 3)]
        assert any(note.endswith("bad in all: C4") for note in labels.notes)


@pytest.mark.parametrize("suffix", ["", ".edf", ".vhdr", ".set", "_events.tsv"])
def test_a_join_is_a_break_and_is_not_bad(tmp_path, suffix):
    joined = mne.concatenate_raws([make_raw(13), make_raw(17, seed=1)])
    recording = tmp_path / f"a{suffix}"
    if suffix == "_events.tsv":
        write_lines(recording, HEADER, (13, 0, "BAD boundary"), (13, 0, "EDGE boundary"))
        recording = write_edf(tmp_path / "a.edf", walks(2, 64 * 30))
    elif suffix:
        joined.export(recording, verbose="error")
    table = run_table(recording if suffix else joined, tmp_path / "r.h5", window="all")
    assert table[["start_s", "end_s"]].to_numpy().tolist() == [[0, 13], [13, 30]]
    assert "bad" not in table


def test_epochs_keep_their_seizures_and_bad_spans(tmp_path):
    raw = make_raw(60).crop(5)
    raw.set_annotations(mne.Annotations([10, 41], [15, 1], ["seizure", "BAD_pop"]))
    epochs = mne.make_fixed_length_epochs(
        raw, 10, preload=True, reject_by_annotation=False, verbose="error"
    )
    table = run_table(epochs[1:], tmp_path / "r.h5")
    assert (table.state == "ictal").tolist() == [True, True, False, False]
    assert table.bad.tolist() == [False, False, False, True]
    assert set(table.event) == {"1"}


@pytest.mark.parametrize(("top", "n_breaks"), [(2**23 - 1, 1), (2**22, 0)])
def test_the_bit_of_a_biosemi_pause_counts_only_with_a_gain_of_one(tmp_path, top, n_breaks):
    digital = np.zeros(640, np.int32)
    digital[320] = 2**16
    status = edfio.BdfSignal.from_digital(
        digital, 64, label="Status", physical_range=(-(2**23), top)
    )
    eeg = edfio.BdfSignal(walks(1, 640)[0], 64, label="Cz", physical_dimension="uV")
    edfio.Bdf([eeg, status]).write(tmp_path / "a.bdf")
    assert len(only_entry(tmp_path).labels.breaks) == n_breaks


@pytest.mark.parametrize(("unit", "n_breaks"), [("uV", 1), ("", 0)])
def test_a_recorder_may_give_status_the_range_of_its_eeg(tmp_path, unit, n_breaks):
    digital = np.zeros(640, np.int32)
    digital[320] = 2**16
    signals = [
        edfio.BdfSignal.from_digital(
            digital, 64, label=label, physical_range=(-187470, 187470), physical_dimension=text
        )
        for label, text in {"Cz": "uV", "Status": unit}.items()
    ]
    edfio.Bdf(signals).write(tmp_path / "a.bdf")
    assert len(only_entry(tmp_path).labels.breaks) == n_breaks


def test_quoted_line_breaks_and_accents_in_users_tables(tmp_path):
    name = unicodedata.normalize("NFD", "José")
    path = write_edf(tmp_path / f"{name}_rest.edf", walks(2, 64 * 30), start=NOON + timedelta(1))
    people = write_lines(tmp_path / "p.csv", "id,remark,age", 'José,"tired,\n\nand ""late""",30')
    seizures = write_lines(tmp_path / "s.csv", "file,note,onset,end", 'José_rest,"a\n#b",5,9')
    entry = only_entry(path, participants=people, seizures=seizures, pattern="{patient}_{task}")
    assert entry.seizures == [(5, 9)]
    assert entry.labels.fields == {"task": "rest", "remark": 'tired,  and "late"', "age": "30"}


def test_a_stray_quote_swallows_no_row(tmp_path):
    write_run(tmp_path, HEADER, (1, 2, '"moves'), (20, 5, "seizure"), (40, 2, 'says "no"'))
    assert only_entry(tmp_path).seizures == [(20, 25)]


def test_sensors_without_a_unit_neither_pass_for_eeg_nor_outvote_it(tmp_path):
    channels = [("EEG1", 256, "uV"), ("E1-M2", 256, "uV"), ("Xyz", 256, ""), ("EEG1_Off", 1, "")]
    channels += [("Foo", 32, "uV"), ("Bar", 32, "uV")]
    signals = [
        edfio.EdfSignal(walks(1, rate * 10)[0], rate, label=label, physical_dimension=unit)
        for label, rate, unit in channels
    ]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    entry = only_entry(tmp_path)
    assert (entry.channels, entry.rate) == (["EEG1"], 256)


def test_numbered_inputs_of_a_sleep_study_are_no_depth_electrode(tmp_path):
    inputs = ["X1", "X2", "X3", "X4"]
    night = write_edf(tmp_path / "a.edf", walks(6, 640), ["C3-A2", "DC3", *inputs])
    assert only_entry(night).channels == ["C3-A2"]
    depth = write_edf(tmp_path / "b.edf", walks(5, 640), ["A1-A2", *inputs])
    assert only_entry(depth).channels == ["A1-A2", *inputs]


@pytest.mark.parametrize(
    ("unit", "size"), [(".V", "large"), ("mV", "large"), ("uV", None), ("", None)]
)
def test_an_implausible_amplitude_gets_a_note(tmp_path, unit, size):
    x = np.random.default_rng(0).normal(0, 20, (2, 640)).round()
    notes = only_entry(write_edf(tmp_path / "a.edf", x, units=[unit] * 2)).notes
    assert [f"far too {size} for EEG" in note for note in notes] == [True] * bool(size)
