"""What a window belongs to: its event, and the columns of a pattern and of participants."""

import mne
import numpy as np
import pytest

import gpufd
from gpufd._inference.levels import RecordingSeries, WindowFilter, choose_grouping
from gpufd._inference.medians import compute_medians
from gpufd._readers.labels import fields
from gpufd._results import read
from gpufd._results.text import write_table
from tests.helpers import assert_close, cli, contents, walks, write_edf, write_lines

X = walks(2, 64 * 40)


def table_of(tmp_path, *options, inputs="in", **filters):
    output = tmp_path / "r.h5"
    done = cli("run", tmp_path / inputs, "-o", output, "-ekatz", "--window=10", *options)
    assert done.exit_code == 0, done.stderr
    return gpufd.read_table(output, wide=True, **filters), done.output


def test_an_event_must_cover_the_whole_window(tmp_path):
    marks = [(0, 5, "W"), (5, 10, "W"), (15, 25, "N2"), (30, 10, "lights off"), (0, 40, "BAD_x")]
    write_edf(tmp_path / "in/a.edf", X, annotations=[*marks, (3, 0, "click")])
    write_edf(tmp_path / "in/b.edf", X)
    table, _ = table_of(tmp_path)
    assert table.event.tolist() == ["W", "", "N2", "N2; lights off", "", "", "", ""]
    assert gpufd.read_table(tmp_path / "r.h5", event="N2").start_s.tolist() == [20, 30, 20, 30]
    assert gpufd.read_table(tmp_path / "r.h5", event="N2; lights off").start_s.tolist() == [30, 30]
    with pytest.raises(ValueError, match="no window has the event 'lights'"):
        gpufd.read_table(tmp_path / "r.h5", event="lights")
    assert "events: W (1)" in cli("info", tmp_path / "r.h5").stdout
    assert "lights off (1)" in cli("info", tmp_path / "in").stdout
    done = cli("export", tmp_path / "r.h5", "-o-", "--event=REM")
    assert (done.exit_code, "its events are N2, N2; lights off, W" in done.stderr) == (2, True)
    with gpufd.open_results(tmp_path / "r.h5") as tree:
        assert tree["recordings/a/katz"].event.dims == ("window",)


def test_a_comparison_of_events_keeps_windows_that_another_event_covers(tmp_path):
    marks = [(0, 20, "N2"), (20, 20, "N3"), (10, 30, "lights off"), (30, 10, "N2")]
    write_edf(tmp_path / "in/a.edf", X, annotations=marks)
    table_of(tmp_path)
    with read.open_for_reading(tmp_path / "r.h5") as results:
        series = results.series(results.recording("a")[1], "katz")
        recordings = [RecordingSeries("a", "p", {}, {"katz": series})]
        grouping = choose_grouping(recordings, "event", "N2,N3", WindowFilter())
        medians = compute_medians(recordings, grouping, {})
    assert medians.columns[0].n_windows.tolist() == [2, 1]  # the last window is in both


@pytest.mark.parametrize(
    ("value", "cell"),
    [
        *((number, number) for number in ("31", "0", "-2.5", "70.50", "1e-05", "0.25")),
        *((code, f"'{code}") for code in ("007", "+5", "1E5", "1234567890123456", "1/2", "-1+1")),
        ("=1+1", "'=1+1"),
        ("2020-01-02", "'2020-01-02"),
        ("left", "left"),
    ],
)
def test_numbers_stay_numbers_and_codes_stay_text(tmp_path, value, cell):
    write_edf(tmp_path / "in/1.10.edf", X)
    people = write_lines(tmp_path / "t.tsv", ("id", "fact"), ("in", value))
    table_of(tmp_path, "--participants", people)
    first_row = cli("export", tmp_path / "r.h5", "-o-").stdout.splitlines()[1].split(",")
    assert (first_row[0], first_row[-1]) == ("'1.10", cell)
    write_table(tmp_path / "study.csv", [{"level": value, "patient": "12"}])
    assert (tmp_path / "study.csv").read_text().splitlines()[1] == f"{cell},12"


@pytest.mark.parametrize(
    "lines",
    [
        ["#id,group", "ann,case", "bo,control"],
        ["sep=,", "Our study", "#id,group", "ann,case", "bo,control"],
        ["#id,group", "#p0,control", "# years, none", "p1,case", "p2,control"],
        ["# Study X, visit 1", "Record,group", "ann,case", "bo,control"],
        ["# who,group", "p1,case", "p2,control"],
        ["# Our study", "#who,group", "ann,case", "bo,control", "cy,case"],
        ['"#Subject ID","group"', "ann,case", "bo,control"],
        ["# exported in May, by hand", "id,group", "ann,case", "bo,control"],
        ["# exported in May, by hand", "who,group", "p1,case", "p2,control"],
        ["# Our study", "who,group", "ann,case", "#bo,case", "bo,control"],
    ],
)
def test_a_header_may_start_as_a_comment_does(tmp_path, lines):
    rows = fields.Participants.read(write_lines(tmp_path / "t.csv", *lines)).rows
    assert list(rows.values())[:2] == [{"group": "case"}, {"group": "control"}]


def test_a_table_of_seizures_as_numpy_saves_it(tmp_path):
    write_edf(tmp_path / "in/a.edf", X)
    np.savetxt(tmp_path / "s.csv", [[12, 3]], delimiter=",", header="onset,duration")
    write_lines(tmp_path / "s.csv", "Our study", (tmp_path / "s.csv").read_text())
    table, _ = table_of(tmp_path, "--seizures", tmp_path / "s.csv")
    assert table.state.tolist() == ["preictal", "ictal", "postictal", "postictal"]


def test_bids_needs_no_option(tmp_path):
    stem = tmp_path / "in/sub-01/eeg/sub-01_task-rest_run-02"
    write_edf(stem.with_name(f"{stem.name}_eeg.edf"), X)
    rows = ("onset", "duration", "trial_type", "value"), (10, 20, "eyes closed", "S 1")
    write_lines(stem.with_name(f"{stem.name}_events.tsv"), *rows)
    rows = ("participant_id", "group", "age"), ("sub-01", "=control", "n/a")
    write_lines(tmp_path / "in/participants.tsv", *rows)
    table, said = table_of(tmp_path)
    own = ["event", "task", "run", "group", "age"]
    assert table.loc[1, own].tolist() == ["eyes closed", "rest", "02", "=control", ""]
    assert "skipped" not in said
    assert "rest,'02,'=control" in cli("export", tmp_path / "r.h5", "-o-").stdout


@pytest.mark.parametrize(
    ("pattern", "path", "expected", "note"),
    [
        ("{patient}_{task}", "x/S01_rest.edf", {"patient": "S01", "task": "rest"}, None),
        ("{group}/*/{run}.edf", "a/b.1/c/1.edf", {"group": "b.1", "run": "1"}, None),
        ("{p}_{state}_{}", "Dog_9_Ictal_seg_1.mat", {"p": "Dog_9", "state": "ictal"}, None),
        ("{p}_{state}", "a_test.mat", {"p": "a"}, fields.NO_STATE),
        ("{p}_{task}", "a_b_c.edf", {"p": "a", "task": "b_c"}, fields.AMBIGUOUS),
        ("{p}_{task}", "a-b.edf", {}, fields.MISFIT),
    ],
)
def test_patterns(tmp_path, pattern, path, expected, note):
    assert fields.match_pattern(pattern, tmp_path / path) == (expected, [note] if note else [])


@pytest.mark.parametrize("pattern", ["patient", "{a}_{a}", "{a", "{a b}", "{value}"])
def test_bad_patterns(tmp_path, pattern):
    with pytest.raises(ValueError, match="pattern"):
        gpufd.run(tmp_path, tmp_path / "r.h5", pattern=pattern)


def test_columns_are_added_without_computing_and_are_remembered(tmp_path):
    for name in ("cases/p1_ictal", "controls/p2_interictal", "controls/odd"):
        write_edf(tmp_path / f"in/{name}.edf", X)
    people = write_lines(
        tmp_path / "t.csv",
        "sep=;",
        "Our study;;",
        "Name;Count quality;value",
        "P1;good;1",
        "p3;bad;2",
    )
    before, _ = table_of(tmp_path)
    assert list(before.columns[8:]) == ["katz_C1", "katz_C2"]
    table, said = table_of(
        tmp_path, "--pattern={group}/{patient}_{state}", "--participants", people
    )
    assert "computed 0" in said
    assert fields.MISFIT in said
    assert fields.NOT_LISTED in said
    own = ["patient", "state", "group", "Count quality", "participant_value"]
    assert table.loc[::4, own].to_numpy().tolist() == [
        ["p1", "ictal", "cases", "good", "1"],
        ["controls", "unlabelled", "", "", ""],
        ["p2", "interictal", "controls", "", ""],
    ]
    people.unlink()
    write_edf(tmp_path / "in/cases/p3_preictal.edf", X)
    table, _ = table_of(tmp_path, where={"count_quality": "bad"})
    assert set(table.state) == {"preictal"}
    assert "cases (2)" in cli("info", tmp_path / "r.h5").stdout
    for where, message in (("sex=f", "there are patient, "), ("group=x", "pick from")):
        assert message in cli("export", tmp_path / "r.h5", "-o-", "--where", where).stderr
    assert list(table_of(tmp_path, "--relabel")[0].columns) == list(before.columns)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["id,age", "x,1"], "none of the participants, who are in"),
        (["id,age", "in,1", "in,2"], "two different rows"),
        (["id,age", "in,1,2"], "line 2 has 3 values"),
        (["id,age,", "in,1,2"], "a column with no name"),
        (["id,age,age", "in,1,2"], "the same name"),
        (["#who,group", "in,case", "out,control"], "header may be line 1, which is a comment"),
    ],
)
def test_bad_participants(tmp_path, rows, message):
    write_edf(tmp_path / "in/a.edf", X)
    done = cli("info", tmp_path / "in", "--participants", write_lines(tmp_path / "t.csv", *rows))
    assert (done.exit_code, message in done.stderr) == (2, True)


def test_each_epoch_is_a_window_with_its_event(tmp_path):
    x, codes = walks(4, 2, 128), np.c_[[0, 100, 150, 900], [0] * 4, [1, 2, 2, 1]]
    info = mne.create_info(["C3", "C4"], 64, "eeg")
    epochs = mne.EpochsArray(x / 1e6, info, codes, -0.5, {"left": 1, "right": 2}, verbose="error")
    gpufd.run(epochs, tmp_path / "r.h5", estimators="line_length")
    found = contents(tmp_path / "r.h5")
    assert found["epochs/line_length/event"].tolist() == ["left", "right", "right", "left"]
    assert_close(found["epochs/line_length/value"].T, gpufd.line_length(x), 1e-9)


def test_a_table_s_column_of_classes(tmp_path):
    rows = [(*sample, "open" if i < 64 * 15 else '"shut"') for i, sample in enumerate(X.T)]
    write_lines(tmp_path / "in/a.csv", ("C3", "C4", "label"), *rows, delimiter=",")
    assert table_of(tmp_path, "--rate=64")[0].event.tolist() == ["open", "", "shut", "shut"]


def test_users_files(data, tmp_path):
    def column(case, name, *options):
        table, _ = table_of(tmp_path, "--overwrite", *options, inputs=data / "users-files" / case)
        return table[name].tolist()

    stages = column("sleep-hypnogram", "event", "--window=30")
    assert stages == [f"Sleep stage {stage}" for stage in "W22"]
    options = "--window=all", "--pattern={patient}_{state}_segment_{clip}"
    assert column("clips-named-by-class", "state", *options) == ["ictal", "interictal"]
    classes = np.loadtxt(data / "users-files/many-short-segments/rows.csv", str, delimiter=",")
    events = column("many-short-segments", "event", "--rate=173.61", "--window=all")
    assert events == classes[1:, -1].tolist()
