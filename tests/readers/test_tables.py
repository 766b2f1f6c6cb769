import numpy as np
import pytest

from gpufd._errors import BadFile
from gpufd._readers.table import Table
from tests.helpers import samples_of, walks

X = walks(2, 50) / 4


def lines(form):
    return "".join(form.format(a=a, b=b, t=i / 100, i=i) for i, (a, b) in enumerate(X.T))


CLEAN = "C3,C4\n" + lines("{a},{b}\n")
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows": CLEAN.replace("\n", "\r\n").encode() + b"\x1a",
    "old Mac": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": EUROPEAN.encode(),
    "Excel's hint": f"sep=;\n{EUROPEAN};\n;\n".encode(),
    "a title in Latin-1": f"EEG in µV, Müller\n\n{CLEAN}".encode("latin-1"),
    "blank lines": CLEAN.replace("\n", "\n\n").encode(),
    "units": ("C3,C4\nuV,uV\n" + lines("{a},{b}\n")).encode(),
    "a time column": ("Time (s),C3,C4\n" + lines("{t},{a},{b}\n")).encode(),
    "a clock": ("When,C3,C4\n" + lines("12:00:{t:05.2f},{a},{b}\n")).encode(),
    "pandas": (",C3,C4\n" + lines("{i},{a},{b}\n")).encode(),
    "numpy.savetxt": ("# C3 C4\n" + lines("{a:.18e} {b:.18e}\n")).encode(),
    "quotes": ('"C3","C4"\n' + lines('"{a}","{b}"\n').replace(".", ",")).encode(),
    "trailing commas": CLEAN.replace("\n", ",\n").encode(),
    "typeset minus signs": CLEAN.replace("-", "−").encode(),
}


@pytest.mark.parametrize("how", SAVED)
def test_text_as_people_save_it(tmp_path, how):
    (path := tmp_path / "a.csv").write_bytes(SAVED[how])
    np.testing.assert_array_equal(samples_of(path, rate=100), X)
    assert [signal.label for signal in Table(path, 100, None).signals] == ["C3", "C4"]


def test_a_missing_value_keeps_its_place(tmp_path):
    (path := tmp_path / "a.csv").write_text("time,1,2\n-,-,-\n0,1.5,2\n1,,3\n2,4,NA\n3,5,6\n")
    np.testing.assert_equal(samples_of(path, rate=1), [[1.5, np.nan, 4, 5], [2, 3, np.nan, 6]])
    path.write_text("1\n#N/A\n3\n")
    np.testing.assert_equal(samples_of(path, rate=1), [[1, np.nan, 3]])


def test_a_lone_comma_is_settled_by_the_user(tmp_path):
    (path := tmp_path / "a.txt").write_text("7,5\n-2,25\n4,75\n")
    with pytest.raises(BadFile, match="decimal comma or two channels: say which with --decimal"):
        samples_of(path, rate=1)
    assert samples_of(path, rate=1, decimal="comma").tolist() == [[7.5, -2.25, 4.75]]
    assert samples_of(path, rate=1, decimal="point").tolist() == [[7, -2, 4], [5, 25, 75]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "1,2,3\n", "line 52 has 3 values"),
        (CLEAN + "1,#VALUE!\n", "line 52 has '#VALUE!'"),
        (CLEAN + "#DIV/0!,1\n", "line 52 has '#DIV/0!'"),
        (CLEAN.replace("C4\n", "C4\n(2.5),3\n"), r"line 2 has '\(2.5\)'"),
        ("#NUM!\n" + lines("{a}\n"), "line 1 has '#NUM!'"),
        ("C3,state\n" + lines("{a},asleep\n"), "the last has 'asleep'"),
        ("1,234;987\n2,001;100\n-1,100;5\n", "thousands"),
        ("time,C3\n" + lines("{t}5,{a}\n").replace("0.35,", "0.95,"), "runs backwards"),
        ("time,C3\n" + lines("{t},{a}\n") + "9,1\n", "split the file at its gaps"),
        ("time,C3\n" + lines("{i}e-1,{a}\n"), "gives 10 Hz, and not 100"),
        ("1.5,2,3,4\n5,6,7,8\n", "channels may be its rows"),
        ("no numbers here", "no line is a row of numbers"),
        ("1 " * 5000, "the limit is 4096"),
        ("1" * 2**22, "a line is over"),
    ],
    ids=range(14),
)
def test_faults_are_named(tmp_path, text, message):
    (path := tmp_path / "a.csv").write_text(text)
    with pytest.raises(BadFile, match=f"a.csv: .*{message}"):
        samples_of(path, rate=100)


def test_a_table_of_many_blocks(tmp_path):
    x = walks(3, 120_000) / 8
    np.savetxt(path := tmp_path / "a.tsv", x.T, "%.3f", "\t")
    np.testing.assert_array_equal(samples_of(path, rate=100), x)


def test_the_bonn_set(data):
    path = data / "bonn/S/S001.txt"
    np.testing.assert_array_equal(samples_of(path, rate=173.61)[0], np.loadtxt(path))
