import json
from datetime import datetime

import pytest

from tests.helpers import cli, entries, states_of, walks, write_edf, write_lines

X = walks(1, 64 * 120)
THE_SEIZURE, NONE, UNKNOWN = "<<<<SSSS>>>>", "-" * 12, "?" * 12
HEAD = "onset", "duration", "trial_type"


@pytest.fixture
def root(tmp_path):
    return write_lines(tmp_path / "in/dataset_description.json", "{}").parent


def add_run(root, name, *rows, head=HEAD, x=X, **options):
    folder = root / name.split("_")[0] / "eeg"
    if head:
        write_lines(folder / f"{name}_events.tsv", head, *rows)
    return write_edf(folder / f"{name}_eeg.edf", x, **options)


@pytest.mark.parametrize(
    ("head", "rows"),
    [
        (("onset", "duration", "seizure_info", "channel"), [(40, 40, "focal_seizure", "C3")]),
        (("Onset", "Duration", "Trial Type"), [("n/a", "n/a", "medication"), (40, 40, "GTCS")]),
        (("onset", "duration", "seizure"), [(0, 40, 0), (40, 40, 1)]),
        (("onset", "duration", "value"), [(0, 40, 2), (40, 40, 1)]),
        (
            (*HEAD, "value", "sample"),
            [(40, 0, "sz onset", 1, 2560), (80, "n/a", "offset", 2, 5120)],
        ),
    ],
)
def test_any_column_may_name_the_seizure(root, head, rows):
    levels = {"value": {"Levels": {"1": "A seizure", "2": "Eyes closed"}}}
    if head[2] == "value":
        write_lines(root / "task-x_events.json", json.dumps(levels))
    assert entries(add_run(root, "sub-1_task-x", *rows, head=head)).popitem()[1].seizures == [
        (40, 80)
    ]


def test_the_nearest_events_file_that_fits_is_inherited(root):
    for name in ("sub-1_task-a_acq-x", "sub-2_task-a", "sub-3_task-b"):
        add_run(root, name, head=None)
    write_lines(root / "task-a_events.tsv", HEAD, (1, 1, "seizure"))
    write_lines(root / "sub-1/eeg/sub-1_task-a_events.tsv", HEAD, (40, 40, "seizure"))
    write_lines(root / "sub-1/eeg/sub-1_task-a_acq-y_events.tsv", HEAD, (9, 9, "seizure"))
    assert [entry.seizures for entry in entries(root).values()] == [[(40, 80)], [(1, 2)], None]


def test_a_run_is_free_of_seizures_only_on_evidence(root):
    add_run(root, "sub-1_task-x", (5, 10, "eyes_closed"))
    add_run(root, "sub-2_task-x", (5, 10, "Anfall"))
    add_run(root, "sub-3_task-ictal", (5, 10, "eyes_closed"))
    add_run(root, "sub-4_task-x", (40, 0), head=HEAD[:2])
    add_run(root, "sub-5_task-x", head=None)
    add_run(root, "sub-6_task-x", (0, 120, "bckg"), head=("onset", "duration", "eventType"))
    add_run(root, "sub-7_task-x", (5, 10, "eyes_closed"), annotations=[(40, 40, "Seizure")])
    assert list(states_of(root).values()) == [UNKNOWN] * 5 + [NONE, THE_SEIZURE]
    assert entries(root)["sub-2/eeg/sub-2_task-x_eeg"].notes[0].endswith(": Anfall")

    add_run(root, "sub-8_task-ictal", (40, 0, "onset"), (80, 0, "offset"))
    expected = [NONE, *[UNKNOWN] * 4, NONE, THE_SEIZURE, THE_SEIZURE]
    assert list(states_of(root).values()) == expected
    assert entries(root / "sub-1").popitem()[1].seizures == []
    assert list(states_of(root, "--seizure-label=Anfall").values())[1] == "SS" + ">" * 10


@pytest.mark.parametrize(
    ("year", "scans", "first_run"),
    [
        (2001, None, "<" * 12),
        (1985, None, NONE),
        (2001, ("1920-03-01T10:00:00", "1920-03-06T10:03:00"), NONE),
        (1985, ("1920-03-01T10:00:00.000000Z", "1920-03-01T11:03:00+01:00"), "<" * 12),
        (2001, ("n/a", "n/a"), "<" * 12),
    ],
)
def test_scans_beat_headers_and_a_placeholder_date_is_not_believed(root, year, scans, first_run):
    first = add_run(root, "sub-1_run-1", start=datetime(year, 1, 1, 10))
    add_run(root, "sub-1_run-2", (40, 40, "seizure"), start=datetime(year, 1, 1, 10, 3))
    if scans:
        rows = ((f"eeg/sub-1_run-{i}_eeg.edf", time) for i, time in enumerate(scans, 1))
        write_lines(root / "sub-1/sub-1_scans.tsv", ("filename", "acq_time"), *rows)
    assert list(states_of(root).values()) == [first_run, THE_SEIZURE]
    assert states_of(first) == {"sub-1_run-1_eeg": first_run}  # its neighbour still counts


def test_channels_tsv_beats_names(root):
    rows = [
        ("LA1", "SEEG", "uV", "good"),
        ("LA2", "SEEG", "uV", "bad"),
        ("LOC1", "ECOG", "µV", "n/a"),
    ]
    rows += [
        ("DC01", "MISC", "uV", "good"),
        ("X1", "ECG", "uV", "good"),
        ("C3", "EEG", "g", "good"),
    ]
    path = add_run(root, "sub-1_task-x", x=walks(7, 640), labels=[*(r[0] for r in rows), "LA3"])
    write_lines(root / "sub-1/sub-1_channels.tsv", ("name", "type", "units", "status"), *rows)
    (entry,) = entries(root).values()
    assert (entry.channels, entry.dropped["marked bad"]) == (["LA1", "LOC1", "LA3"], ["LA2"])
    assert "channels.tsv lacks: LA3" in entry.notes[0]
    assert "marked bad" in entries(path, channels="LA1-LA2").popitem()[1].problem


def test_other_modalities_are_passed_over(root):
    path = add_run(root, "sub-1_task-x", (40, 40, "sz_foc_ia"))
    for other in ("ecg", "emg", "mov"):
        write_edf(path.parent.with_name(other) / f"sub-1_task-x_{other}.edf", X, ["ECG SD"])
    assert list(states_of(root).values()) == [THE_SEIZURE]
    assert "3 that hold signals other than EEG" in cli("info", root).stdout
