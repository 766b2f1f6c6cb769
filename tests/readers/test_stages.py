"""Hypnograms and tables of events in the forms that people have, and windows that follow them."""

from datetime import datetime

import edfio
import numpy as np
import openpyxl
import pytest

import gpufd
from gpufd import studies
from gpufd._readers.labels.events import Period
from gpufd._utils.errors import BadFile
from tests.helpers import cli, entries, walks, write_edf, write_lines

START = datetime(2020, 1, 2, 23, 59)
WORDS = ["W", "W", "N1", "N2", "N2", "REM"]
CODES = ["0", "0", "1", "2", "2", "5"]
CLOCKS = ["23:59:00", "23:59:30", "00:00:00", "00:00:30", "00:01:00", "00:01:30"]
HALF_DAYS = [
    "11:59:00 PM",
    "11:59:30 PM",
    "12:00:00 AM",
    "12:00:30 AM",
    "12:01:00 AM",
    "12:01:30 AM",
]


def rows(form, names=WORDS, times=CLOCKS):
    """Return a line for each epoch, with its name n, number i, onset s, end e and clock time c."""
    return [
        form.format(n=name, i=index + 1, s=30 * index, e=30 * index + 30, c=times[index])
        for index, name in enumerate(names)
    ]


NSRR_EVENT = (
    "<ScoredEvent><EventType>Stages|Stages</EventType><EventConcept>x|{n}</EventConcept>"
    "<Start>{s}</Start><Duration>30.0</Duration></ScoredEvent>"
)
# By the file's name: its lines, and the events of the six windows.
HYPNOGRAMS = {
    "p7_stage.txt": (CODES, CODES),
    "p7_1.txt": ([*CODES, "", ""], CODES),
    "Hypnogram_p7.txt": (["[hypnogram]", *rows("{n}.000000e+00", CODES)], CODES),
    "hypnogram.csv": ([",".join(WORDS)], WORDS),
    "p7_hypno_60s.txt": (["W", "N2", "R"], ["W", "W", "N2", "N2", "R", "R"]),
    "p7.eannot": (["# epoch length: 90", "wake", "NREM2"], ["wake"] * 3 + ["NREM2"] * 3),
    "p7_hypno.csv": ([",Stage", *rows("{i},{n}")], WORDS),
    "p7_gap.csv": (["Stage", "W", '""', *WORDS[2:]], ["W", "", *WORDS[2:]]),
    "p7_series.csv": ([",0", *rows("{i},{n}", CODES)], CODES),
    "p7.hyp": (["time_base 60.000000", "epoch_nb 3", "epoch_list", *"025"], [*"002255"]),
    "p7.annot": (["class\tinstance\tstart\tstop", *rows("{n}\t.\t{s}\t{e}")], WORDS),
    "p7_epochs.csv": (["Epoch;Stage;SpO2", *rows("{i};{n};97,5")[2:]], ["", "", *WORDS[2:]]),
    "p7_stages.csv": (["Time,Stage", "0,0", "60,1", "90,2", "150,5"], CODES),
    "p7.csv": (["No.,StartTime,Label", *rows("{i},{c},{n}")], WORDS),
    "p7_scored.csv": (["```", "onset,stage", "s,-", *rows("{s},{n}.0", CODES), "```"], CODES),
    "P7.csv": (["Start Time,Stop Time,Label", *rows("{s},{e},{n}")], WORDS),
    "p7_acq-scoring1_events.tsv": (["onset\tduration\tscoring1", *rows("{s}\t30\t{n}")], WORDS),
    "p7-annot.csv": (
        ["onset,duration,description", "1970-01-01 00:00:00,60,W", "1970-01-01 00:01:00,120,N2"],
        ["W", "W", "N2", "N2", "N2", "N2"],
    ),
    "p7-annot.txt": (
        ["# MNE-Annotations", "# onset, duration, description", *rows("{s},30.0,{n}")],
        WORDS,
    ),
    "p7.tsv": (["Clock time\tStage", *rows("{c}\t{n}", times=HALF_DAYS)], WORDS),
    "p7_elapsed.csv": (
        ["start,stage", "0:00:00,W", "0:01:00,N1", "0:01:30,N2", "0:02:30,REM"],
        WORDS,
    ),
    "p7_ends.txt": (rows("{s} {e} {n}"), WORDS),
    "p7_durations.txt": (rows("{n}\t{s}\t30"), WORDS),
    "p7_visbrain.txt": (["*Duration_sec\t180.0", "*Datafile\tp7", *rows("{n}\t{e}")], WORDS),
    "p7 Sleep profile.txt": (
        ["Signal ID: profile", "Events list: N1,N2,REM,W", "Rate: 30 s", "", *rows("{c},000; {n}")],
        WORDS,
    ),
    "p7_sleepscoring.txt": (
        [
            "Date, Time, Recording onset, Duration, Annotation, Linked channel",
            "02.01.20, 23.59.10, 10.5, 0, Lights off, EEG F4-A1",
            *rows("02.01.20, {c}, {s}, 30, Sleep stage {n}, "),
        ],
        [f"Sleep stage {word}" for word in WORDS],
    ),
    "p7.txt": (
        [
            *("RemLogic Event Export", "Patient:\tX", "", "Events Included:", "SLEEP-S0", ""),
            "Sleep Stage\tPosition\tTime [hh:mm:ss]\tEvent\tDuration[s]\tLocation",
            "W\tSupine\t23.59.55\tMCAP-A3\t12\tROC",
            *rows(
                "{n}\tSupine\t{c}\tSLEEP-S0\t30\tROC", times=[c.replace(":", ".") for c in CLOCKS]
            ),
        ],
        WORDS,
    ),
    "p7-nsrr.xml": (
        [
            "<PSGAnnotation><ScoredEvent><EventConcept>Recording Start Time</EventConcept>",
            "<Start>0</Start><Duration>180</Duration></ScoredEvent>",
            "<ScoredEvent><EventConcept>Respiratory event|x</EventConcept>",
            "<Start>95</Start><Duration>14</Duration></ScoredEvent>",
            *rows(NSRR_EVENT, CODES),
            "</PSGAnnotation>",
        ],
        WORDS,
    ),
    "p7.edf.XML": (
        ["<CMPStudyConfig>", *rows("<SleepStage>{n}</SleepStage>", CODES), "</CMPStudyConfig>"],
        WORDS,
    ),
}


def write_night(path, seconds=180, seed=0, **options):
    return write_edf(path, walks(1, 16 * seconds, seed=seed), ["C3"], 16, START, **options)


def run(inputs, output, **options):
    """Return the event of each window, and the run's notes as one text."""
    summary = gpufd.run(inputs, output, **{"estimators": "katz", "window": 30} | options)
    assert not summary.failed
    table = gpufd.read_table(output).drop_duplicates(["recording", "start_s"])
    events = table.event.astype(object).fillna("").tolist() if "event" in table else []
    return events, "\n".join(summary.notes)


@pytest.mark.parametrize("name", HYPNOGRAMS)
def test_a_hypnogram_beside_its_recording_or_given_as_events(tmp_path, name):
    lines, expected = HYPNOGRAMS[name]
    night = write_night(tmp_path / "d" / "p7.edf")
    hypnogram = write_lines(night.with_name(name), *lines)
    assert run(night.parent, tmp_path / "r.h5", rate=16) == (expected, "")
    moved = hypnogram.rename(tmp_path / name)
    assert run(night, tmp_path / "s.h5", events=moved, align="events")[0] == expected


def test_hypnograms_in_edf_excel_and_numpy(tmp_path):
    annotations = [edfio.EdfAnnotation(30 * i, 0, word) for i, word in enumerate(WORDS)]
    workbook = openpyxl.Workbook()
    for clock, word in [("Start", "Stage"), *zip(CLOCKS, WORDS, strict=True)]:
        workbook.active.append(
            [clock if word == "Stage" else datetime.strptime(clock, "%X").time(), word]
        )
    scoring = edfio.Edf(
        [],
        annotations=annotations,
        recording=edfio.Recording(startdate=START.date()),
        starttime=START.time(),
    )
    for name, write, expected in (
        ("01-7 Base.edf", scoring.write, WORDS),
        ("01-7.xlsx", workbook.save, WORDS),
        ("01-7_hypno.npy", lambda path: np.save(path, list(map(int, CODES))), CODES),
    ):
        night = write_night(tmp_path / name[-3:] / "01-7 PSG.edf")
        write(night.with_name(name))
        assert run(night.parent, tmp_path / "r.h5", rate=16, overwrite=True) == (expected, "")
        moved = night.with_name(name).rename(tmp_path / name)
        assert run(night, tmp_path / "r.h5", events=moved, overwrite=True) == (expected, "")


def test_each_hypnogram_goes_to_its_own_night(tmp_path):
    for name in ("n1", "n10", "n1_night2", "sub-02_mne"):
        write_night(tmp_path / f"{name}.edf")
    for name, stage in {"n1": 1, "n1_night2": 2, "n1_night3": 3, "sub-02": 4, "n11": 5}.items():
        write_lines(tmp_path / f"{name}_hypno.txt", *[str(stage)] * 6)
    stages = {
        name: [period.name for period in entry.labels.events]
        for name, entry in entries(*tmp_path.iterdir(), rate=16).items()
    }
    assert stages == {"n1": ["1"], "n10": [], "n1_night2": ["2"], "sub-02_mne": ["4"]}
    with pytest.raises(BadFile, match="it is a hypnogram"):
        entries(tmp_path / "n1_hypno.txt", rate=16)


def test_other_files_do_not_take_a_hypnogram_from_its_recording(tmp_path):
    np.savez(tmp_path / "nap_15s_Cz.npz", data=walks(1, 180 * 2000), sf=2000)
    np.savez(tmp_path / "nap_15s_hypno.npz", hypno=np.repeat(list(map(int, CODES)), 30 * 2000))
    write_lines(tmp_path / "nap_15s_hypno_manual.txt", "This file explains the scoring.")
    write_lines(tmp_path / "nap_15s_stages.txt", *WORDS)
    (entry,) = entries(tmp_path, rate=2000).values()
    assert entry.labels.events[-1] == Period(150, 180, "REM")
    assert "and not each sample" in entry.notes[0]


def test_signals_with_such_names_are_still_measured(tmp_path):
    x = walks(1, 500)[0]
    write_lines(tmp_path / "p1_stage2.txt", *map(str, x))
    write_lines(tmp_path / "p1.csv", "C3,stage", *(f"{value},2" for value in x))
    write_lines(
        tmp_path / "p1_stages.csv", "t,x,stage", *(f"{i / 16},{v},N2" for i, v in enumerate(x))
    )
    assert sorted(entries(tmp_path, rate=16)) == ["p1", "p1_stage2", "p1_stages"]


@pytest.mark.parametrize(
    ("name", "lines", "note", "has_events"),
    [
        ("p7_stage.txt", CODES[:4], "120 s in epochs of 30 s, does not match", True),
        ("p7_stage.txt", ["2"] * 180, "with epochs of 1 s", False),
        ("p7_stage.txt", ["2"] * 180 * 16, "a stage for every sample", False),
        ("p7_stage.txt", rows("{n}\t0", [*"222233"]), "several columns of codes", False),
        ("p7.stg.txt", ["Epoch,A Stage,B Stage", *rows("{i},{n},0", CODES)], "--event-col", False),
        ("p7_labels.txt", ["0", "1"] * 20, "may not be sleep stages", False),
        ("p7_stage.csv", ["Time (min),Stage", "0,W", "2,N2"], "not known to be in seconds", False),
        ("p7_stage.csv", ["stage_a,stage_b", *rows("{n},{n}")], "--event-column", False),
        ("p7_stage.csv", ["time,stage", "14:00:00,W", "14:00:30,N2"], "cannot be matched", False),
        ("p7_stage.csv", ["time,stage", "00:00:30,W", "00:01:00,N2"], "may be times of day", False),
    ],
)
def test_a_doubtful_hypnogram_gets_a_note(tmp_path, name, lines, note, has_events):
    night = write_night(tmp_path / "d" / "p7.edf")
    write_lines(night.with_name(name), *lines)
    events, notes = run(night.parent, tmp_path / "r.h5")
    assert note in notes
    assert any(events) == has_events


def test_dreams_hypnograms_have_epochs_of_5_s(tmp_path):
    night = write_night(tmp_path / "d" / "subject1.edf", 540)
    path = night.with_name("HypnogramAASM_subject1.txt")
    write_lines(path, "[HypnogramAASM]", *np.repeat(CODES * 3, 6))
    events, notes = run(night.parent, tmp_path / "r.h5")
    assert (events, "to last 5 s" in notes) == (CODES * 3, True)
    assert run(night, tmp_path / "s.h5", events=path)[0] == CODES * 3
    path.unlink()
    assert run(night, tmp_path / "s.h5")[0] == CODES * 3


@pytest.mark.parametrize(
    ("name", "notes_by_second", "expected"),
    [
        ("p7.st", {0: "W", 30: "2 LA", 90: "R", 150: "MT"}, ["W", "2", "", "R", "", "MT"]),
        ("p7.edf.st", {35: "MCAP-A1 9 S2 O2", 150: "SLEEP-S2 30 S2 O2"}, [""] * 5 + ["SLEEP-S2"]),
        ("p7.arousal", {0: "W", 30: "N1", 41: "(arousal", 60: "R"}, ["W", "N1", *"RRRR"]),
    ],
)
def test_stages_in_wfdb_annotations(tmp_path, name, notes_by_second, expected):
    wfdb = pytest.importorskip("wfdb")
    night = write_night(tmp_path / "d" / "p7.edf")
    samples = np.array([max(128 * second, 1) for second in notes_by_second])
    texts = list(notes_by_second.values())
    wfdb.wrann("x", "st", samples, ['"'] * len(texts), aux_note=texts, fs=128, write_dir=tmp_path)
    path = (tmp_path / "x.st").rename(night.with_name(name))
    assert run(night.parent, tmp_path / "r.h5") == (expected, "")
    write_lines(night.with_name("p7.txt"), *WORDS)
    assert run(night.parent, tmp_path / "s.h5")[0] == WORDS
    assert run(night, tmp_path / "t.h5", events=night.parent)[0] == WORDS
    path.write_bytes(path.read_bytes().replace(b"## time", b"## lime"))
    with pytest.raises(BadFile, match="defines more than its rate"):
        entries(night, events=path)


def test_a_hypnogram_that_is_a_signal_in_edf(tmp_path):
    night = write_night(tmp_path / "sc1.rec")
    codes = edfio.EdfSignal(np.array(CODES, float), 1 / 30, physical_range=(0, 9))
    edfio.Edf([codes], starttime=START.time(), data_record_duration=30).write(tmp_path / "sc1.hyp")
    assert run(night.parent, tmp_path / "r.h5") == (CODES, "")


@pytest.mark.parametrize(
    ("last", "has_note"),
    [
        ((60, 30, "2"), True),
        ((60, 900, "2"), True),
        ((60, 120, "2"), False),
        ((180, 900, "?"), False),
    ],
)
def test_the_length_of_an_edf_hypnogram_is_checked(tmp_path, last, has_note):
    night = write_night(tmp_path / "SC4001E0-PSG.edf")
    annotations = [
        edfio.EdfAnnotation(onset, duration, f"Sleep stage {code}")
        for onset, duration, code in [(0, 60, "W"), last]
    ]
    day = edfio.Recording(startdate=START.date())
    scoring = edfio.Edf([], annotations=annotations, recording=day, starttime=START.time())
    scoring.write(tmp_path / "SC4001EC-Hypnogram.edf")
    assert ("does not match" in run(night, tmp_path / "r.h5")[1]) == has_note


def test_hypnograms_in_another_folder_get_advice_that_works(tmp_path):
    write_night(tmp_path / "d/edfs/p7.edf")
    folder = tmp_path / "d/scorings"
    folder.mkdir()
    write_lines(folder / "p7-nsrr.xml", *HYPNOGRAMS["p7-nsrr.xml"][0])
    assert "need --events" in run(tmp_path / "d", tmp_path / "r.h5")[1]
    assert run(tmp_path / "d", tmp_path / "s.h5", events=folder) == (WORDS, "")


def test_the_sensors_of_public_sleep_studies_are_dropped(tmp_path):
    labels = ["C4-A1", "TORACE", "Flusso", "STAT", "VTH", "NAF2P-A1", "PCPAP", "E1M2"]
    labels += ["PSG_THER", "PSG_CAN", "PSG_BEAT", *(f"HB_IMU_{axis}" for axis in range(1, 7))]
    night = write_edf(tmp_path / "a.edf", walks(len(labels), 64 * 30), labels)
    run(night, tmp_path / "r.h5")
    assert set(gpufd.read_table(tmp_path / "r.h5").channel) == {"C4-A1"}


def test_of_two_scorings_the_first_is_taken_and_events_picks_the_other(tmp_path):
    night = write_night(tmp_path / "d" / "7.edf")
    write_lines(night.with_name("7_1.txt"), *CODES)
    second = write_lines(night.with_name("7_2.txt"), *["3"] * 6)
    events, notes = run(night.parent, tmp_path / "r.h5")
    assert (events, notes.endswith("(--events takes one): 7_2.txt")) == (CODES, True)
    assert run(night.parent, tmp_path / "r.h5", events=second)[0] == ["3"] * 6


def test_columns_of_stages_in_bids(tmp_path):
    night = write_night(tmp_path / "d/sub-1/eeg/sub-1_task-a_eeg.edf")
    lines = [f"{30 * i}\t0\t{480 * i + 1}\t{code}\t3" for i, code in enumerate(CODES)]
    header = "onset\tduration\tfirst\tstage_hum\tstage_ai"
    write_lines(night.with_name("sub-1_task-a_events.tsv"), header, *lines)
    events, notes = run(night, tmp_path / "r.h5")
    assert (events[0], "--event-column" in notes, "seizure" in notes) == ("0; 3", True, False)
    assert run(night, tmp_path / "r.h5", event_column="stage_hum")[0] == CODES
    assert run(night, tmp_path / "r.h5")[0] == CODES
    assert "lacks the --event-column" in run(night, tmp_path / "r.h5", event_column="stge")[1]


def test_short_epochs_with_no_duration_last_and_a_lone_remark_does_not(tmp_path):
    night = write_night(tmp_path / "a.edf", annotations=[(3, 0, "awake"), (77, 0, "N2")])
    assert not entries(night)["a"].labels.events
    write_lines(tmp_path / "a_events.tsv", "onset,duration,stage", "0,0,1", "4,0,1", "8,0,2")
    assert entries(night)["a"].labels.events == (Period(0, 8, "1"), Period(8, 12, "2"))


def test_data_with_no_seizures_get_no_note_about_them(tmp_path):
    stages = [(0, 30, "N1"), (30, 30, "N2"), (40, 5, "Xyz")]
    assert not entries(write_night(tmp_path / "a.edf", annotations=stages))["a"].notes
    task = write_night(tmp_path / "b.edf", annotations=[(0, 30, "T1")])
    (note,) = entries(task)["b"].notes
    assert (note.endswith(": T1"), "seizure" in note) == (True, False)
    assert "--seizure-label" in entries(task, seizure_labels="K1")["b"].notes[0]
    write_night(tmp_path / "c.edf", annotations=[(0, 30, "seizure")])
    assert "none of their events mentions seizures" in run(tmp_path, tmp_path / "r.h5")[1]


def test_events_are_remembered_corrected_and_outlast_their_files(tmp_path):
    nights = [write_night(tmp_path / f"d/{name}.edf", 60, seed) for seed, name in enumerate("ab")]
    table = write_lines(tmp_path / "e.csv", "file,start,end,task", "a,0,30,rest", "b,30,60,count")
    output = tmp_path / "r.h5"
    assert run(nights[0], output, events=table)[0] == ["rest", ""]
    assert run(nights[1], output)[0] == ["rest", "", "", "count"]
    nights[0].unlink()
    write_lines(table, "file,start,end,task", "a,0,60,rest", "b,30,60,count")
    assert run(nights[1], output)[0] == ["rest", "rest", "", "count"]
    table.unlink()
    assert run(nights[1], output)[0] == ["rest", "rest", "", "count"]
    assert run(nights[1], output, relabel=True)[0] == ["rest", "rest", "", ""]


def test_a_hypnogram_is_added_by_a_rerun_and_outlasts_its_file(tmp_path):
    night = write_night(tmp_path / "d/a.edf", annotations=[(0, 30, "Supine")])
    run(night, tmp_path / "r.h5")
    hypnogram = write_lines(tmp_path / "d/a_hypno.txt", *WORDS)
    for _ in range(2):
        assert run(night, tmp_path / "r.h5")[0] == ["Supine; W", *WORDS[1:]]
        hypnogram.unlink(missing_ok=True)


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (["onset,event", "3,tone"], {}, "no event with a duration"),
        (["onset,duration,event", "3,5,tone"], {"event_column": "x"}, "has no column x"),
        (["onset,duration,foo,bar", "3,5,a,b"], {}, "foo, bar could each be the event"),
        (["onset,stage", "0,W", ",N2"], {}, "line 3 needs an onset"),
        (["0,30,a", "40,50,b"], {}, "durations or ends"),
        (["recording,onset,duration,event", "z,3,5,tone"], {}, "lists none of the recordings"),
    ],
)
def test_faults_in_events_are_named(tmp_path, lines, options, message):
    night = write_night(tmp_path / "a.edf")
    with pytest.raises(BadFile, match=message):
        entries(night, events=write_lines(tmp_path / "e.csv", *lines), **options)


def test_a_scoring_may_mark_seizures_and_bad_spans(tmp_path):
    table = write_lines(tmp_path / "e.csv", "onset,duration,event", "0,9,BAD_x", "20,9,seizure")
    labels = entries(write_night(tmp_path / "a.edf"), events=table)["a"].labels
    assert (labels.annotations.bad, labels.seizures) == ([(0, 9)], [(20, 29)])
    assert labels.events == (Period(20, 29, "seizure"),)


@pytest.mark.parametrize("rate", [100, 64.0004, 63.9996, 173.62])
def test_aligned_windows_keep_every_epoch(tmp_path, rate):
    stages = ["W", "N1", *["N2"] * 40, "N1", "REM", "REM"]
    x = walks(1, round(rate * (30 * len(stages) + 20)))
    np.save(tmp_path / "a.npy", x)
    lines = [f"{10.003 + 30 * index},30,{stage}" for index, stage in enumerate(stages)]
    write_lines(tmp_path / "a_stages.csv", "onset,duration,event", "75,14,Hypopnea", *lines)
    events, notes = run(tmp_path / "a.npy", tmp_path / "plain.h5", rate=rate)
    assert ("W" in events, "--align events" in notes) == (False, True)

    events, notes = run(tmp_path / "a.npy", tmp_path / "r.h5", rate=rate, align="events")
    assert (events, "--align events" in notes) == (stages, False)
    table = gpufd.read_table(tmp_path / "r.h5")
    expected = [
        gpufd.katz(x[0, round(start * rate) :][: round(30 * rate)]) for start in table.start_s
    ]
    np.testing.assert_allclose(table.value, expected, rtol=1e-5)


def test_windows_that_drift_off_the_grid_get_the_advice(tmp_path):
    np.save(tmp_path / "a.npy", walks(1, 1920 * 20 + 1))
    write_lines(tmp_path / "a_hypno.txt", *["N2", "N3"] * 10)
    assert "--align events" in run(tmp_path / "a.npy", tmp_path / "r.h5", rate=64.0004)[1]
    assert "--align events" not in run(tmp_path / "a.npy", tmp_path / "s.h5", rate=64)[1]


def test_aligned_windows_are_filtered_as_one_signal_and_follow_edits(tmp_path):
    night = write_night(tmp_path / "a.edf")
    table = write_lines(tmp_path / "e.csv", "onset,duration,event", "10,30,a", "70,60,b")
    options = {"preprocess": "highpass:1", "align": "events", "events": table}
    run(night, tmp_path / "dense.h5", preprocess="highpass:1", step=5)
    dense = gpufd.read_table(tmp_path / "dense.h5").set_index("start_s").value

    for starts in ([10, 40, 70, 100, 130], [15, 45, 75, 105, 135]):
        run(night, tmp_path / "r.h5", **options)
        aligned = gpufd.read_table(tmp_path / "r.h5")
        assert aligned.start_s.tolist() == starts
        np.testing.assert_allclose(aligned.value, dense[starts], rtol=1e-4)
        assert not gpufd.run(
            night, tmp_path / "r.h5", estimators="katz", window=30, **options
        ).computed
        write_lines(table, "onset,duration,event", "15,30,a", "75,60,b")

    events, _ = run(night, tmp_path / "all.h5", window="all", **options)
    assert events == ["", "a", "", "b", ""]


def test_from_a_folder_of_nights_to_a_comparison_of_stages(tmp_path):
    stages = ["W", "N2", "N3", "N2", "N3"]
    for person in range(8):
        epochs = [
            gpufd.signals.fbm(480, 0.8 if stage == "N3" else 0.3, seed=10 * person + index)
            for index, stage in enumerate(stages)
        ]
        x = np.concatenate([np.zeros(112), *epochs, np.zeros(48)])
        write_edf(tmp_path / f"edfs/s{person}.edf", 1000 * x[None] / abs(x).max(), ["C3"], 16)
        lines = [f"{7 + 30 * index},30,{stage}" for index, stage in enumerate(stages)]
        write_lines(tmp_path / f"scored/s{person}-stages.csv", "onset,duration,stage", *lines)
    options = {"events": tmp_path / "scored", "align": "events", "pattern": "{patient}"}
    summary = studies.compare(
        tmp_path / "edfs",
        tmp_path / "out",
        by="event",
        levels="N2,N3",
        estimators="higuchi",
        window=30,
        **options,
    )
    assert summary["patients"] == 8
    (test,) = np.atleast_1d(
        np.genfromtxt(tmp_path / "out/tests.csv", delimiter=",", names=True, encoding="utf-8-sig")
    )
    assert test["difference"] == pytest.approx(-0.5, abs=0.1)


def test_one_real_night(data, tmp_path):
    assert "--align events" in run(data / "sleep", tmp_path / "plain.h5", rate=100)[1]
    events, notes = run(data / "sleep", tmp_path / "r.h5", rate=100, align="events")
    assert (events.count("5"), events.count("3"), "seizure" in notes) == (2, 7, False)


@pytest.mark.parametrize(
    "case", ["numbers", "words", "clock-csv", "profusion-xml", "nsrr-xml", "edf-other-suffix"]
)
def test_hypnograms_in_the_forms_of_public_ones(data, tmp_path, case):
    events, notes = run(data / f"users-files/hypnogram-{case}", tmp_path / "r.h5")
    expected = "0 0 1 2 2 2 3 5" if case == "numbers" else "W W N1 N2 N2 N2 N3 REM"
    assert " ".join(event.split()[-1] for event in events) == expected
    assert not notes


def test_bids_stages_and_an_event_under_another(data, tmp_path):
    cases = data / "users-files"
    events, _ = run(cases / "bids-stage-columns", tmp_path / "a.h5", event_column="stage_hum")
    assert events == ["0", "2", "2", "2"]
    folder = cases / "bids-stages-without-duration"
    for name, table in {"b.h5": next(folder.rglob("*scoring*")), "c.h5": None}.items():
        assert run(folder, tmp_path / name, events=table)[0] == ["1", "3", "4", "4"]
    run(cases / "event-under-another", tmp_path / "d.h5")
    assert (
        cli("export", tmp_path / "d.h5", "--event", "N2", "-o", tmp_path / "t.csv").exit_code == 0
    )
    starts = np.genfromtxt(tmp_path / "t.csv", delimiter=",", names=True)["start_s"]
    assert sorted(set(starts)) == [30, 60, 90, 120]
