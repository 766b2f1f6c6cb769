import csv
import shutil
from datetime import timedelta

import numpy as np
import pytest

from gpufd._readers.labels.corpora import chbmit
from gpufd._readers.labels.marks import interpret_events
from gpufd._readers.labels.timeline import STATES, StateLimits, Timeline, label_windows
from gpufd._readers.sidecars.bids_events import read_events_file
from gpufd._utils.errors import BadFile
from tests.helpers import (
    NOON,
    cli,
    entries,
    states_of,
    walks,
    write_edf,
    write_lines,
    write_summary,
)

X = walks(1, 64 * 100)


def test_chb_mits_two_annotations_agree_but_for_one_onset(data):
    folder = data / "chbmit-metadata"
    summaries = [chbmit.read_summary(path) for path in folder.rglob("*-summary.txt")]
    listed = {name: each for summary in summaries for name, each in summary.items() if each}
    marked = {path.stem: chbmit.read_wfdb(path, 256) for path in folder.rglob("*.edf.seizures")}
    assert (len(listed), sum(map(len, listed.values()))) == (141, 198)
    assert [name for name in listed if listed[name] != marked[name]] == ["chb24_21.edf"]
    with (data / "chbmit-inventory.tsv").open() as file:
        assert len(list(csv.DictReader(file, delimiter="\t"))) == 686


def test_chb24_takes_the_summary_warns_and_knows_its_unlisted_files(data, tmp_path):
    folder = shutil.copytree(
        data / "chbmit-metadata/chb24", tmp_path / "chb24", copy_function=shutil.copyfile
    )
    folder.chmod(0o755)
    write_edf(folder / "chb24_21.edf", X)
    write_edf(folder / "chb24_02.edf", X, start=NOON + timedelta(hours=1))
    found = entries(folder)
    assert found["chb24_21"].seizures == [(2804, 2872)]
    assert "2404" in found["chb24_21"].notes[0]
    assert found["chb24_02"].seizures == []
    (folder / "chb24-summary.txt").unlink()
    assert entries(folder)["chb24_21"].seizures == [(2404, 2872)]


def test_a_timeline_follows_the_clock_and_not_the_names(tmp_path):
    folder = tmp_path / "chb90"
    for name, seconds in (("a", 500), ("b", 0), ("c", 90_000)):
        write_edf(folder / f"chb90_{name}.edf", X, start=NOON + timedelta(seconds=seconds))
    write_summary(folder, {"chb90_a.edf": [(10, 20)], "chb90_b.edf": [], "chb90_c.edf": []})
    found = entries(folder)
    assert found["chb90_b"].labels.timeline.seizures.tolist() == [[510, 520]]
    assert found["chb90_c"].labels.timeline.seizures.tolist() == [[-89_490, -89_480]]
    assert entries(folder / "chb90_b.edf")["chb90_b"].labels.timeline.seizures.tolist() == [
        [510, 520]
    ]


def test_strangers_in_one_folder_share_no_timeline(tmp_path):
    write_edf(tmp_path / "a.edf", X, annotations=[(5, 10, "Seizure")], patient="P1")
    write_edf(tmp_path / "b.edf", X, start=NOON + timedelta(seconds=200), patient="P2")
    write_edf(tmp_path / "c.edf", X, start=NOON + timedelta(seconds=200), patient="P1")
    found = entries(tmp_path)
    assert [found[name].labels.timeline.seizures.tolist() for name in "abc"] == [
        [[5, 15]],
        [],
        [[-195, -185]],
    ]
    assert found["b"].seizures is None


def test_states():
    start = np.array([0.0, 50, 80, 90, 95, 110, 120, 135, 150, 160])
    found = label_windows(
        start, start + 10, Timeline(np.array([[100.0, 120]]), True), StateLimits(20, 10, 40)
    )
    assert [STATES[i] for i in found.state] == [
        "interictal",
        "interictal",
        "preictal",
        "preictal",
        "ictal",
        "ictal",
        "postictal",
        "between",
        "between",
        "interictal",
    ]
    assert found.to_onset_s[[0, 3, 6]].tolist() == [90, 0, np.inf]
    assert found.from_offset_s[[0, 6, 9]].tolist() == [np.inf, 0, 40]
    unknown = label_windows(start, start + 10, Timeline(np.empty((0, 2)), False), StateLimits())
    assert {STATES[i] for i in unknown.state} == {"unlabelled"}
    assert np.isnan(unknown.to_onset_s).all()


def test_doubts_and_pauses_of_unknown_length_are_not_labelled_across():
    def states(**timeline):
        start = np.arange(0.0, 200, 10)
        found = label_windows(
            start, start + 10, Timeline(complete=True, **timeline), StateLimits(20, 20, 50)
        )
        return "".join("S<>-b?"[state] for state in found.state)

    seizure = np.array([[100.0, 110]])
    assert states(seizures=seizure) == "-----bbb<<S>>bbb----"
    assert states(seizures=seizure, breaks=np.array([90.0, 120])) == "-----????<S>????----"
    assert states(seizures=seizure[:0], uncertain_seizures=seizure) == "-----bbb?????bbb----"


def test_real_bids_and_szcore_events(data):
    found = [
        interpret_events("", read_events_file(path).events).seizures
        for path in sorted((data / "bids").rglob("*events.tsv"))
    ]
    assert [(2996, 3036)] in found
    assert all(offset > onset for each in found for onset, offset in each)


@pytest.mark.parametrize(
    "text",
    [
        "onset\tduration\ttrial_type\n10.5\t20\tseizure\n",
        "\ufeffonset;duration;eventType\r\n\r\n10,5;20;sz\r\n50;n/a;blink\r\n",
        'My events\n"Trial_type","Onset","Duration"\n"seizure",10.5,20\n',
    ],
)
def test_events_beside_a_recording(tmp_path, text):
    write_edf(tmp_path / "sub-1_task-x_eeg.edf", X)
    (tmp_path / "sub-1_task-x_events.tsv").write_text(text, "utf-8")
    assert entries(tmp_path)["sub-1_task-x_eeg"].seizures == [(10.5, 30.5)]


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (read_events_file, "onset;duration\n1.100;2,5", "may mark thousands"),
        (read_events_file, " \n", "it is empty"),
        (read_events_file, "start\tlength\n1\t2", "lacks a header"),
        (read_events_file, "onset\tduration\tvalue\n1,234\t2\tsz", "thousands or decimals"),
        (read_events_file, "onset\tduration\tvalue\nsoon\t2\tsz", "line 2 has 'soon'"),
        (read_events_file, "onset\tduration\tvalue\n#REF!\t2\tsz", "line 2 has '#REF!'"),
        (chbmit.read_summary, "File Name: a.edf\nSeizure Start Time: 5 s", "a later end"),
        (chbmit.read_summary, "File Name: a.edf\nSeizure Start Time: 0:05", "line 2 reads"),
        (chbmit.read_summary, "File Name: a.edf\nNumber of Seizures in File: 1", "counts 1"),
        (lambda path: chbmit.read_wfdb(path, 256), "abc", "download it again"),
    ],
)
def test_faulty_annotations_are_not_guessed_at(tmp_path, read, text, message):
    (tmp_path / "notes").write_text(text)
    with pytest.raises(BadFile, match=f"notes: .*{message}"):
        read(tmp_path / "notes")


@pytest.mark.parametrize(
    "table",
    [
        ["onset,offset", "30,50"],
        ["file,start,end", "a.edf,30,50"],
        ["File Name;Seizure Start Time (s);Seizure End Time (s)", "a.edf;30;50"],
        ["recording,onset,duration", "a,00:00:30,00:00:20"],
        ["recording,onset,duration,end", "a,30,20,0:00:50"],
    ],
)
def test_ordinary_tables_of_seizures(tmp_path, table):
    write_edf(tmp_path / "in/a.edf", walks(1, 64 * 80))
    path = write_lines(tmp_path / "t.csv", *table)
    assert states_of(tmp_path / "in", "--seizures", path) == {"a": "<<<SS>>>"}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (["onset,offset", "30,50"], "does not say which recording"),
        (["file,start,end", "a,50,30"], "an end that is not before it"),
        (["file,start,end", "a,00:30,00:50"], "may be minutes or hours"),
        (["file,start,end", "a,12:00:30,12:00:50"], "as a time of day would"),
        (["file,start,duration,end", "a,30,5,50"], "do not agree"),
    ],
)
def test_tables_of_seizures_that_are_in_doubt(tmp_path, table, message):
    for name in "ab":
        write_edf(tmp_path / f"in/{name}.edf", walks(1, 64 * 80))
    done = cli("info", tmp_path / "in", "--seizures", write_lines(tmp_path / "t.csv", *table))
    assert done.exit_code
    assert message in done.stderr


def test_a_seizure_with_no_onset_is_called_that(tmp_path):
    write_edf(tmp_path / "sub-1/eeg/sub-1_eeg.edf", walks(1, 64 * 80))
    rows = ("onset", "duration", "trial_type"), ("n/a", 20, "seizure")
    write_lines(tmp_path / "sub-1/eeg/sub-1_events.tsv", *rows)
    said = cli("info", tmp_path).output
    assert "no onset" in said
    assert "--seizure-label" not in said
