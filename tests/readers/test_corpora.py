"""Each corpus's own way of listing seizures, in files that the tests write."""

from datetime import datetime, time, timedelta
from math import nan

import edfio
import numpy as np
import pytest

from tests.helpers import NOON, entries, states_of, walks, write_edf, write_lines

X = walks(1, 64 * 120)
THE_SEIZURE, NONE, UNKNOWN = "<<<<SSSS>>>>", "-" * 12, "?" * 12
TEMPLE_HEAD = "# version = csv_v1.0.0", "#", "channel,start_time,stop_time,label,confidence"


def test_temple(tmp_path):
    folder = tmp_path / "train/aaaaazzz/s001_2001/01_tcp_ar"
    sidecars = {
        "0.csv_bi": [*TEMPLE_HEAD, "TERM,40.0000,80.0000,seiz,1.0000"],
        "1.csv": [*TEMPLE_HEAD, "FP1-F7,0,45,bckg,1", "FP1-F7,45,80,fnsz,1", "F7-T3,40,70,gnsz,1"],
        "2.tse": ["version = tse_v1.0.0", "", "0 40 bckg 1", "40 60 cpsz 1", "60 80 tcsz 1"],
        "3.csv_bi": [*TEMPLE_HEAD, "TERM,0.0000,120.0000,bckg,1.0000"],
        "4.csv": [*TEMPLE_HEAD, *["FP1-F7,1,2,musc,1"] * 20],
    }
    for i, (ending, lines) in enumerate(sidecars.items()):
        write_edf(folder / f"aaaaazzz_s001_t00{i}.edf", X, start=NOON + timedelta(minutes=3 * i))
        write_lines(folder / f"aaaaazzz_s001_t00{ending}", *lines)
    # Its dates are anonymised, so the fourth file is not taken to follow a seizure.
    found = states_of(tmp_path / "train", "--rate=64")
    assert list(found.values()) == [THE_SEIZURE] * 3 + [NONE, UNKNOWN]
    assert {(e.labels.patient.name, len(e.seizures or [0])) for e in entries(folder).values()} == {
        ("aaaaazzz", 1)
    }


def siena(folder, name, start, end, registration=("23.59.00", "00.01.00"), header=(23, 59)):
    write_edf(folder / "PN06/PN06-1.edf", X, start=datetime(2016, 1, 1, *header))
    lines = ["Channel 5: 1", "Seizure n 1 ", f"File name: {name}"]
    lines += [
        f"Registration start time:{registration[0]}",
        f"Registration end time:  {registration[1]}",
    ]
    write_lines(
        folder / "PN06/Seizures-list-PN06.txt",
        *lines,
        f"Seizure start time: {start}",
        f"End time: {end}",
    )
    return entries(folder)["PN06/PN06-1"]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (("PN06-1.edf", "23.59.40", "00.00.20"), [(40, 80)]),
        (("PNO6-1.edf", "2 3.59.40", "00:00.20"), [(40, 80)]),
        (
            ("PN06.edf", "23.59.30 (CLINICAL ONSET); 23.59.40 (ELECTRIC ONSET)", "00.00.20"),
            [(40, 80)],
        ),
        (("PN06-.edf", "23.59.40", "00.00.50 opure 00.00.20"), [(40, 80)]),
        (("PN06-1.edf", "23.59.40", "00.00.20", ("20.59.00", "00.01.00")), [(40, 80)]),
        (("PN06-1.edf", "23.59.40", "00.00.20", ("23.59.00", "00.01.00"), (0, 30)), [(40, 80)]),
        (("PN06-1.edf", "23.59.40", "01.00.20"), [(40, nan)]),
        (("PN06-1.edf", "12.00.00", "12.00.20"), None),
        (("PN06-2.edf", "23.59.40", "00.00.20"), None),
    ],
)
def test_siena(tmp_path, given, expected):
    np.testing.assert_equal(siena(tmp_path, *given).seizures, expected)


def test_a_time_in_siena_s_list_is_not_guessed_at(tmp_path):
    assert "line 6 reads" in siena(tmp_path, "PN06-1.edf", "23.5940", "00.00.20").problem


def test_seizeit1(tmp_path):
    rows = (
        [],
        [(40, 80, "FIA", "Hem:L, Orig:Temp")],
        [(40, None, "FA", "Hem:R"), (100, 110, "FA", "")],
    )
    for i, own in enumerate(rows):
        write_edf(tmp_path / f"in/P_ID9_r{i}.edf", X)
        write_lines(tmp_path / f"in/P_ID9_r{i}_a1.tsv", '# Type: "FA"= Focal', " ", "", *own)
    assert list(states_of(tmp_path / "in").values()) == [NONE, THE_SEIZURE, "<<<<S?????S>"]


def test_helsinki_s_experts_are_combined_by_majority(tmp_path):
    marked = {"A": [(40, 90), (0, 0)], "B": [(40, 80), (0, 0)], "C": [(50, 70), (10, 20)]}
    for expert, spans in marked.items():
        rows = ([*(int(a <= t < b) for a, b in spans), 0 if t < 60 else ""] for t in range(120))
        write_lines(tmp_path / f"in/annotations_2017_{expert}.csv", "1,2,3", *rows, delimiter=",")
    for infant in (1, 2, 3, 4):
        write_edf(tmp_path / f"in/eeg{infant}.edf", X)
    found = states_of(tmp_path / "in", "--rate=64")
    assert list(found.values()) == ["<<<<SSSS?>>>", UNKNOWN, NONE, UNKNOWN]
    assert "at least 2 of 3 experts" in entries(tmp_path / "in")["eeg1"].notes[0]
    assert entries(tmp_path / "in")["eeg3"].labels.patient.name == "eeg3"


def test_a_table_of_one_s_own_comes_first(tmp_path):
    for name in ("p1/a", "p2/a", "p2/b", "p2/c"):
        write_edf(tmp_path / f"in/{name}.edf", X, annotations=[(5, 5, "eyes open")])
    rows = ("Recording", "Onset (s)", "Duration"), ("p1/a.edf", 40, 40), ("b", "", ""), ("z", 1, 1)
    table = write_lines(tmp_path / "in/mine.csv", *rows, delimiter=";")
    found = states_of(tmp_path / "in", "--seizures", table)
    assert found == {"p1/a": THE_SEIZURE, "p2/a": UNKNOWN, "p2/b": NONE, "p2/c": UNKNOWN}
    for row, message in (
        (("a", 1, 1), "a could be any of p1/a, p2/a"),
        (("z", 1, 1), "none of the"),
    ):
        with pytest.raises(ValueError, match=message):
            entries(tmp_path / "in", seizures=write_lines(table, rows[0], row))


def test_annotations_in_a_file_of_their_own(tmp_path):
    write_edf(tmp_path / "in/r.edf", X)
    write_edf(tmp_path / "in/r2.edf", X)
    marks = [edfio.EdfAnnotation(30, 40, "Seizure")]
    later = {"recording": edfio.Recording(startdate=NOON.date()), "starttime": time(12, 0, 10)}
    edfio.Edf([], annotations=marks, **later).write(tmp_path / "in/r_annotations.edf")
    assert states_of(tmp_path / "in") == {"r": THE_SEIZURE, "r2": UNKNOWN}


def test_an_annotation_that_runs_on_from_the_one_before(tmp_path):
    path = write_edf(tmp_path / "a.edf", X, annotations=[(40.5, 39.5, "Seizure")])
    whole = b"\x14\x14\0+40.5\x1539.5\x14Seizure\x14"
    assert whole in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(whole, whole.replace(b"\0", b"") + b"\0"))
    assert entries(path)["a"].seizures == [(40.5, 80)]
