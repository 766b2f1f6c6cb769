"""Labels outlast their files, and a corrected table reaches every recording and no other."""

import shutil
from datetime import UTC
from pathlib import Path

import edfio
import h5py
import mne
import numpy as np
import pytest

import gpufd
from tests.helpers import NOON, walks, write_edf, write_lines

X, Y = walks(2, 2, 64 * 40)
EVENTS_HEADER = "onset", "duration", "trial_type"


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(inputs, **options):
    """Return the run's notes as one text."""
    return "\n".join(gpufd.run(inputs, "r.h5", estimators="katz", window=10, **options).notes)


def column(name):
    """Return each recording's cells of a column of the wide table."""
    table = gpufd.read_table("r.h5", wide=True)
    return {key: rows[name].tolist() for key, rows in table.groupby("recording", observed=True)}


def first_cells(name):
    return {recording: cells[0] for recording, cells in column(name).items()}


def ictal_windows():
    return {
        name: [number for number, state in enumerate(states) if state == "ictal"]
        for name, states in column("state").items()
    }


def test_objects_of_one_name_and_date_keep_their_own_values():
    info = mne.create_info(2, 64, "eeg").set_meas_date(NOON.replace(tzinfo=UTC))
    for person, x in (("ann", X), ("bo", Y)):
        Path(person).mkdir()
        mne.io.RawArray(x / 1e6, info, verbose="error").save(f"{person}/a_raw.fif", verbose="error")
        run(mne.io.read_raw(f"{person}/a_raw.fif", verbose="error"))
    epochs = mne.EpochsArray(walks(30, 2, 640) / 1e6, info, verbose="error")
    for dropped in (3, 4, 3):  # no signature's samples lie in those
        run(epochs.copy().drop([dropped], verbose="error"))
    assert column("katz_0").keys() == {"a_raw", "a_raw_2", "epochs", "epochs_2"}
    np.testing.assert_allclose(column("katz_0")["a_raw"], gpufd.katz(X[0], window=640), 1e-5)


def write_two_groups():
    write_edf(Path("in/cases/p1/a.edf"), X)
    write_edf(Path("in/controls/p2/b.edf"), Y)
    run("in", pattern="{group}/{patient}/{task}")


@pytest.mark.parametrize("pattern", [None, "{group}/{patient}/{task}"])
def test_an_archive_merges_no_patients_and_no_groups(pattern):
    write_two_groups()
    Path("old/done").mkdir(parents=True)
    for path in list(Path("in").rglob("*.edf")):
        path.rename(Path("old/done", path.name))
    for _ in range(2):
        assert "kept the patient and columns that --pattern gave it" in run("old", pattern=pattern)
        assert list(first_cells("patient").values()) == ["p1", "p2"]
        assert list(first_cells("group").values()) == ["cases", "controls"]
    run("old", pattern="{group}/{patient}/{task}", relabel=True)
    assert set(first_cells("patient").values()) == {"done"}


def test_a_pattern_that_is_typed_again_follows_a_renamed_file():
    write_two_groups()
    Path("in/cases/p1/a.edf").rename("in/cases/p1/rest.edf")
    run("in")
    assert list(first_cells("task").values()) == ["a", "b"]
    run("in", pattern="{group}/{patient}/{task}")
    assert list(first_cells("task").values()) == ["rest", "b"]


def test_an_archive_with_a_new_recording_and_a_longer_pattern_merges_no_groups():
    write_edf(Path("in/cases/p1/a.edf"), X)
    run("in", pattern="{group}/{patient}/*")
    Path("in/cases").rename("archive")
    write_edf(Path("archive/p3/c.edf"), Y)
    for pattern in ("{group}/{patient}/*", "{group}/{patient}/*", "{group}/{patient}/{task}"):
        run("archive", pattern=pattern)
        assert first_cells("group") == {"cases/p1/a": "cases", "p3/c": "archive"}
    assert list(first_cells("task").values()) == ["a", "c"]


def test_a_copy_that_is_not_recognised_is_pointed_out():
    write_two_groups()
    shutil.copytree("in/cases", "archive", copy_function=shutil.copy)
    shutil.rmtree("in")
    assert "nobody counts twice (a file that is moved" in run("archive")


def test_a_new_pattern_says_which_recordings_it_skips():
    write_two_groups()
    assert "the new --pattern skipped it: controls/p2/b" in run("in/cases", pattern="{patient}")
    assert list(first_cells("patient").values()) == ["a", "p2"]


def write_annotations(path, *marks):
    edfio.Edf(
        [],
        recording=edfio.Recording(startdate=NOON.date()),
        starttime=NOON.time(),
        annotations=[edfio.EdfAnnotation(*mark) for mark in marks],
    ).write(path)
    return Path(path)


def forget_which_sidecars_were_read():
    """Make the labels as 9a53150 wrote them."""
    with h5py.File("r.h5", "r+") as file:
        del file["recordings/a"].attrs["label_sources"]


@pytest.mark.parametrize("is_of_an_earlier_release", [False, True])
@pytest.mark.parametrize("other_source", ["own marks", "table"])
@pytest.mark.parametrize("kind", ["events.tsv", "hypnogram"])
def test_a_sidecar_that_has_gone_keeps_its_stages_and_bad_spans(
    kind, other_source, is_of_an_earlier_release
):
    write_edf(Path("in/a.edf"), X, annotations=[(30, 10, "lights on"), (32, 2, "seizure")])
    marks = (0, 20, "N2"), (12, 1, "BAD_blink")
    if kind == "hypnogram":
        sidecar = write_annotations("in/a_hypnogram.edf", *marks)
    else:
        sidecar = write_lines(Path("in/a_events.tsv"), EVENTS_HEADER, *marks)
    table = write_lines(Path("s.csv"), "recording,onset,duration", "a,32,2")
    run("in", seizures=table if other_source == "table" else None)
    before = gpufd.read_table("r.h5")
    if is_of_an_earlier_release:
        forget_which_sidecars_were_read()
    sidecar.unlink()
    for _ in range(2):
        assert "kept stored labels that its files no longer give" in run("in")
        assert column("event")["a"][:3] == ["N2", "N2", ""]
        assert column("bad")["a"] == [False, True, False, False]
        assert gpufd.read_table("r.h5").state.equals(before.state)
    run("in", relabel=True)
    assert column("event")["a"] == ["", "", "", "lights on"]


def test_one_of_two_sidecars_of_an_earlier_release_has_gone():
    path = write_edf(Path("in/a.edf"), X)
    gone = write_annotations("in/a_stages.edf", (0, 20, "N2"))
    write_annotations("in/a_review.edf", (12, 1, "BAD_blink"), (22, 2, "seizure"))
    run("in")
    forget_which_sidecars_were_read()
    gone.unlink()
    path.touch()
    for _ in range(2):
        run("in")
        assert column("event")["a"] == ["N2", "N2", "", ""]
    write_annotations("in/a_stages.edf", (0, 20, "N3"))
    run("in")
    assert column("event")["a"] == ["N3", "N3", "", ""]


def test_a_sidecar_that_is_corrected_and_renamed_replaces_itself():
    write_edf(Path("in/a.edf"), X)
    old = write_annotations("in/a_review.edf", (0, 20, "N2"), (22, 2, "seizure"))
    run("in")
    old.unlink()
    write_annotations("in/a_final.edf", (0, 20, "N3"), (32, 2, "seizure"))
    run("in")
    assert (column("event")["a"][0], ictal_windows()) == ("N3", {"a": [3]})


def test_a_sidecar_may_correct_itself_while_another_has_gone():
    write_edf(Path("in/a.edf"), X, annotations=[(32, 2, "seizure")])
    write_annotations("in/a_stages.edf", (0, 20, "N2"))
    gone = write_annotations("in/a_review.edf", (12, 1, "BAD_blink"), (22, 2, "seizure"))
    run("in")
    gone.unlink()
    write_annotations("in/a_stages.edf", (0, 20, "N3"))
    run("in")
    assert column("event")["a"] == ["N3", "N3", "", ""]
    assert column("bad")["a"] == [False, True, False, False]
    assert ictal_windows() == {"a": [2, 3]}


def write_table(*rows, header="onset,duration"):
    return write_lines(Path("s.csv"), header, *rows)


def test_a_table_with_no_names_that_is_edited_for_the_next_recording():
    first, second = write_edf(Path("in/a.edf"), X), write_edf(Path("in/b.edf"), Y)
    run(first, seizures=write_table("2,2"))
    write_table("12,2")
    assert "brought up to date" in run(first)  # the results hold no other that it could be for

    table = write_table("32,2")
    assert "ignored an edit of" in run("in")
    assert ictal_windows() == {"a": [1], "b": []}
    with pytest.raises(ValueError, match="add a column named recording"):
        run("in", seizures=table)
    assert "applied --seizures to b, and a keeps" in run(second, seizures=table)
    run("in", seizures=table)
    assert ictal_windows() == {"a": [1], "b": [3]}


def test_a_row_that_is_edited_for_a_namesake():
    header = "recording,onset,duration"
    run(write_edf(Path("A/rest.edf"), X), seizures=write_table("rest,2,2", header=header))
    shutil.rmtree("A")
    table = write_table("rest,32,2", header=header)
    assert "ignored an edit of" in run(write_edf(Path("B/rest.edf"), Y))
    run("B", seizures=table)
    assert ictal_windows() == {"rest": [0], "B/rest": [3]}


@pytest.mark.parametrize("next_table", ["s.csv", "p2.csv"])
def test_the_next_patients_table_leaves_the_last_one_alone(next_table):
    header = "recording,onset,duration"
    x = walks(4, 2, 64 * 40)
    write_edf(Path("p1/run1.edf"), x[0])
    write_edf(Path("p1/run2.edf"), x[1])
    run("p1", seizures=write_table("run1,,", "run2,22,2", header=header))
    shutil.rmtree("p1")
    table = write_lines(Path(next_table), header, "run1,32,2", "run2,2,2")
    write_edf(Path("p2/run1.edf"), x[2])  # its other file has not been downloaded yet
    run("p2", seizures=table)
    write_edf(Path("p2/run2.edf"), x[3])
    run("p2")
    assert ictal_windows() == {"run1": [], "run2": [2], "p2/run1": [3], "p2/run2": [0]}


@pytest.mark.parametrize("rows", [["a,22,2", "b,2,2"], ["in/a,22,2"]])
def test_a_new_version_of_the_table_reaches_a_deleted_recording(rows):
    header = "recording,onset,duration"
    deleted = write_edf(Path("in/a.edf"), X)
    write_edf(Path("in/b.edf"), Y)
    run("in", seizures=write_table("a,2,2", "b,2,2", header=header))
    deleted.unlink()
    run("in", seizures=write_lines(Path("final.csv"), header, *rows))
    assert ictal_windows() == {"a": [2], "b": [0]}


def test_a_corrected_table_of_seizures_reaches_a_deleted_recording():
    header = "recording,onset,duration"
    deleted = write_edf(Path("in/a.edf"), X)
    write_edf(Path("in/b.edf"), Y)
    run("in", seizures=write_table("a,2,2", "b,2,2", header=header))
    deleted.unlink()
    write_table("a,22,2", "b,2,2", header=header)
    assert "brought up to date with its annotations: a" in run("in")
    assert ictal_windows() == {"a": [2], "b": [0]}


def test_times_are_not_placed_across_the_pauses_of_a_deleted_file():
    times = np.r_[: 64 * 20, 64 * 60 : 64 * 80] / 64
    deleted = write_lines(Path("in/a.tsv"), ("time (s)", "C3", "C4"), *np.c_[times, X.T])
    write_edf(Path("in/b.edf"), Y, ["C3", "C4"])
    header = "recording,onset,duration"
    run(deleted, rate=64, seizures=write_table("a,22,2", header=header))
    deleted.unlink()
    assert "kept its stored seizures" not in run("in", rate=64)
    write_table("a,32,2", header=header)
    assert "kept its stored seizures, since it has pauses" in run("in", rate=64)
    assert ictal_windows()["a"] == [2]


@pytest.mark.parametrize("is_bids", [False, True])
def test_corrected_participants_reach_a_deleted_recording(is_bids):
    deleted = write_edf(Path("in/sub-01/eeg/sub-01_run-1_eeg.edf"), X)
    write_edf(Path("in/sub-01/eeg/sub-01_run-2_eeg.edf"), Y)
    table = Path("in/participants.tsv" if is_bids else "people.tsv")
    write_lines(table, ("participant_id", "group"), ("sub-01", "case"))
    run("in", participants=None if is_bids else table)
    deleted.unlink()
    write_lines(table, ("participant_id", "group"), ("sub-01", "control"))
    run("in")
    assert list(first_cells("group").values()) == ["control", "control"]


def test_corrected_participants_reach_a_recording_that_keeps_its_patient_in_an_archive():
    paths = write_edf(Path("in/p1/a.edf"), X), write_edf(Path("in/p2/b.edf"), Y)
    table = write_lines(Path("people.csv"), "id,group", "p1,case", "p2,case")
    run("in", participants=table)
    Path("done").mkdir()
    for path in paths:
        path.rename("done" / Path(path.name))
    write_lines(table, "id,group", "p1,case", "p2,control")
    assert "not in the table" not in run("done", participants=table)
    assert list(first_cells("group").values()) == ["case", "control"]
