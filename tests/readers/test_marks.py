"""Free text, as clinicians and converters write it."""

from math import nan

import numpy as np
import pytest

from gpufd._readers.labels.marks import interpret_events
from gpufd._readers.recording import Event

THE_SEIZURE = [(40, 80)]


def among(*marks, labels=(), ictal=False):
    return interpret_events("", [Event(*each) for each in marks], labels, ictal)


@pytest.mark.parametrize(
    "text",
    [
        "Seizure",
        "sz_foc_ia",
        "fnsz",
        "GTCS",
        "tonic-clonic",
        "absence",
        "Absence seizure",
        "Seizure, no clinical signs\n    ",
        "Seizure after photic stimulation",
        "Seizure over left temporal",
        "Seizure with post-ictal slowing\n    ",
        "Sz1 start-stop pattern",
        "Comment/Seizure",
        "focal_seizure",
        "ictal",
        "Subclinical seizure",
        "seizure; 1\n    ",
        "non-convulsive seizure",
        "Non-motor seizure",
        "no response, seizure",
        "FBTC",
        "status epilepticus\n    ",
        "Seizure onset",
        "seizure without awareness",
        "seizure during sleep",
    ],
)
def test_a_seizure_with_a_duration(text):
    assert among((40, 40, text.strip())).seizures == THE_SEIZURE


@pytest.mark.parametrize(
    ("text", "is_understood"),
    [
        *((text, True) for text in ("Anti-seizure medication given", "Seizure button test")),
        *((text, True) for text in ("Seizure precautions in place", "no seizure", "pre-ictal")),
        *((text, True) for text in ("interictal", "seizure-free", "Seizure: none", "eyes_closed")),
        *((text, True) for text in ("No clinical seizure", "sleep onset", "stimulus offset")),
        *((text, False) for text in ("possible seizure", "sz?", "seizure-like", "Seizure button")),
        *((text, False) for text in ("post-ictal", "non-epileptic seizure", "absence of alpha")),
        *((text, False) for text in ("Anfall", "onset", "aura", "Event", "", "7")),
    ],
)
def test_no_seizure_is_invented(text, is_understood):
    found = among((40, 40, text))
    assert (found.seizures, found.complete, not found.unclear_names) == ([], False, is_understood)


@pytest.mark.parametrize(
    ("onset", "end", "ictal"),
    [
        ("Seizure onset", "SZ END", False),
        ("seizureStart", "seizure_offset", False),
        ("sz #12 onset", "offset", False),
        ("eeg sz start", "end of seizure", False),
        ("SZ EVENT # (EEG SZ)", "Z ELECTROGRAPHIC END", False),
        ("Z ELECTROGRAPHIC ONS", "Z SEIZURE OVER", False),
        ("seizure; onset", "seizure; offset", False),
        ("clinical onset", "offset with attenuat", False),
        ("onset", "offset", True),
        ("AD1-3 onset", "definite off", True),
        ("onset TT3", "end", True),
    ],
)
def test_an_onset_and_an_end(onset, end, ictal):
    between = [(50, 0, "sz spread"), (55, 0, "A1+A2 OFF"), (60, 0, "Mark Off"), (65, 0, "END FAST")]
    marks = [(0, 0, "Segment: REC START"), (40, 0.002, onset), *between, (80, 0.002, end)]
    found = among(*marks, (83, 0, "Z POST ICTAL VOLT DE"), (99, 0, "rec end"), ictal=ictal)
    assert (found.seizures, found.uncertain_seizures, found.complete) == (THE_SEIZURE, [], True)


@pytest.mark.parametrize(
    ("marks", "expected"),
    [
        ([(40, 0, "Seizure")], [(40, nan)]),
        ([(40, 0, "sz"), (900, 0, "sz"), (950, 0, "sz end")], [(40, nan), (900, 950)]),
        ([(40, 0, "eeg onset"), (45, 0, "clinical onset"), (80, 0, "offset")], THE_SEIZURE),
        ([(40, 0, "sz onset"), (70, 0, "clinical end"), (80, 0, "eeg end")], THE_SEIZURE),
        ([(40, 0, "sz onset"), (80, 0, "eeg end"), (95, 0, "clinical end")], THE_SEIZURE),
        ([(40, 1, "sz onset"), (80, 1, "sz offset")], THE_SEIZURE),
        ([(40, 30, "seizure"), (45, 35, "seizure"), (60, 0, "sz")], THE_SEIZURE),
        ([(40, 0, "sz start"), (40, 40, "seizure"), (80, 0, "sz end")], THE_SEIZURE),
        ([(40, 0, "absence")], []),
        ([(80, 0, "sz end")], []),
    ],
)
def test_marks_that_belong_together(marks, expected):
    np.testing.assert_equal(among(*marks).seizures, expected)


def test_a_lab_s_own_words():
    marks = (
        (40, 0, "Anfall Beginn"),
        (80, 0, "Anfall Ende"),
        (100, 5, "Stimulus/S 12"),
        (200, 5, "S 120"),
    )
    assert among(*marks).seizures == []
    assert among(*marks, labels=["anfall", "S 12"]).seizures == [(40, 80), (100, 105)]


def test_a_seizure_with_no_time_leaves_all_in_doubt():
    assert among((nan, 0, "medication"), (40, 40, "sz")).complete
    assert not among((nan, 0, "sz"), (40, 40, "sz")).complete


def test_spans_marked_bad():
    assert among((1, 2, "BAD_muscle"), (5, 1, "artefact"), (9, 1, "blink")).bad == [(1, 3), (5, 6)]
