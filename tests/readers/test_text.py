import numpy as np
import pytest

from gpufd._readers.formats import text_encoding
from gpufd._readers.formats.options import FormatOptions
from gpufd._readers.formats.text import TextFile
from gpufd._utils.errors import BadFile
from tests.helpers import entries, samples_of, walks, write_lines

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
    "a column of text": ("C3,what,C4\n" + lines("{a},eyes open,{b}\n")).encode(),
    "dates": ("day,C3,C4\n" + lines("2001-01-01 12:00:{t:05.2f},{a},{b}\n")).encode(),
    "a column of classes": ("C3,C4,label\n" + lines("{a},{b},1\n")).encode(),
    "sparse events": ("C3,C4,Event\n" + lines("{a},{b},\n")[:-1] + "blink\n").encode(),
    "cut off": (CLEAN + "-6.7").encode(),
    "typeset minus signs": CLEAN.replace("-", "−").encode(),
}


def test_a_cut_off_line_that_is_read_alone_is_dropped(tmp_path, monkeypatch):
    whole_lines = "C3,what,C4\n" + lines("{a},eyes open,{b}\n")
    monkeypatch.setattr(text_encoding, "MAX_LINE", len(whole_lines) - 1)  # the size of a block
    (path := tmp_path / "a.csv").write_text(whole_lines + "-6.7")
    np.testing.assert_array_equal(samples_of(path, rate=100), X)


@pytest.mark.parametrize("how", SAVED)
def test_text_as_people_save_it(tmp_path, how):
    (path := tmp_path / "a.csv").write_bytes(SAVED[how])
    np.testing.assert_array_equal(samples_of(path, rate=100), X)
    assert [signal.label for signal in TextFile(path, FormatOptions(100)).signals] == ["C3", "C4"]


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
        ("state\n" + lines("asleep\n"), "the last has 'asleep'"),
        ("1,234;987\n2,001;100\n-1,100;5\n", "thousands"),
        ("time,C3\n" + lines("{t}5,{a}\n").replace("0.35,", "0.95,"), "runs backwards"),
        (CLEAN + "1\n2,3\n", "line 52 has 1 values"),
        ("what,C3\n" + lines("rest,{a}\n") + "Total,9\n", "is a total"),
        ("time,C3\n" + lines("{i}e-1,{a}\n"), "gives 10 Hz, and not 100"),
        ("1.5,2,3,4\n5,6,7,8\n", "channels may be its rows"),
        ("no numbers here", "no line is a row of numbers"),
        ("1 " * 5000 + "\n" + "1 " * 4000, "line 1 has 5,000 values"),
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


LONG = walks(2, 700) / 4


def long_lines(form, late=0):
    """The times are at 100 Hz, and stamped five samples at a time."""
    return "".join(
        form.format(
            a=a, b=b, i=i % 256, ms=ms, clock=f"23:59:{ms / 1000 + 50:06.3f}", e=10**12 + ms
        )
        for i, (a, b) in enumerate(LONG.T)
        for ms in [i // 5 * 50 + late * (i >= 300)]
    )


OPENBCI = "%OpenBCI Raw EEG Data\n%Sample Rate = 100.0 Hz\n"
MUSE = "TimeStamp,Delta_TP9,RAW_TP9,RAW_AF7,Battery,Elements\n"
BLINK = "2001-01-01 23:59:50.000,,,,,/muse/elements/blink\n"
STATING = {
    "first": OPENBCI + long_lines("{i}, {a}, {b}, 0.03, -0.08, 0.9\n"),
    "decimal commas": OPENBCI + long_lines("{i}, {a}, {b}, 0.03, -0.08, 0.9\n").replace(".", ","),
    "counted": OPENBCI + "%Number of channels = 2\n" + long_lines("{i}, {a}, {b}, 99, {clock}\n"),
    "zeros first": OPENBCI + "0.0,0.0,0.0,0.0,0.0\n" + long_lines("{i}, {a}, {b}, {e}, {clock}\n"),
    "commas with and without spaces": OPENBCI
    + "%Number of channels = 2\n0, 0.00, 0.00, 0.000,0,0, 0,0, 0\n"
    + long_lines("{i}, {a}, {b}, 0.238,0,0, {e},0, {clock}\n"),
    "named": OPENBCI
    + "Sample Index, EXG Channel 0, EXG Channel 1, Other, Other, Timestamp, Timestamp (Formatted)\n"
    + long_lines("{i}, {a}, {b}, 192, 0, {e}, 2001-01-01 {clock}\n"),
    "a comment": "# Sampling rate: 100 Hz\nC3,C4\n" + long_lines("{a},{b}\n"),
}


@pytest.mark.parametrize("how", STATING)
def test_a_stated_rate_is_used_and_another_refused(tmp_path, how):
    (path := tmp_path / "a.txt").write_text(STATING[how])
    np.testing.assert_array_equal(samples_of(path), LONG)
    assert entries(tmp_path)["a"].rate == 100
    with pytest.raises(BadFile, match="states a rate of 100 Hz, not 250: leave --rate out"):
        samples_of(path, rate=250)


@pytest.mark.parametrize("late", [0, 2000])
@pytest.mark.parametrize(
    ("head", "form"),
    [
        (MUSE + BLINK, "2001-01-01 {clock},0.5,{a},{b},100\n"),
        (MUSE + BLINK, "2001-01-01 {clock},0.5,{a},{b},100,\n"),
        ("EXG Channel 0,EXG Channel 1,Timestamp\n", "{a},{b},{e}\n"),
        ("time (ms),C3,C4\n", "{ms},{a},{b}\n"),
    ],
)
def test_packets_share_a_time_and_a_pause_has_its_length(tmp_path, head, form, late):
    (path := tmp_path / "a.csv").write_text(head + long_lines(form, late))
    np.testing.assert_array_equal(samples_of(path, rate=100), LONG)
    starts = [segment.start_s for segment in TextFile(path, FormatOptions(100)).segments(0)]
    assert starts == pytest.approx([0, 5] if late else [0], abs=0.05)
    with pytest.raises(BadFile, match="correct --rate"):
        samples_of(path, rate=256)


@pytest.mark.parametrize("with_names", [False, True])
def test_rows_that_are_segments_are_no_channels(tmp_path, with_names):
    x = walks(200, 40) + 50 * walks(200, 1, seed=1)
    head = ["Unnamed"] * with_names + [f"X{i + 1}" for i in range(40)] + ["y"]
    rows = ([f"X{i}.V1"] * with_names + [*row, i % 5] for i, row in enumerate(x))
    path = write_lines(tmp_path / "a.csv", head, *rows, delimiter=",")
    np.testing.assert_array_equal(samples_of(path, rate=100), x.reshape(1, -1))
    assert [len(each.samples) for each in TextFile(path, FormatOptions(100)).segments(0)] == [
        40
    ] * 200

    write_lines(path, head[with_names:], *([*row, 1] for row in walks(40, 200).T), delimiter=",")
    np.testing.assert_array_equal(samples_of(path, rate=100), walks(40, 200))


def test_an_unnamed_column_of_classes_is_left_out_and_a_flat_channel_is_not(tmp_path):
    rows = ([a, 0, i // 300, b] for i, (a, b) in enumerate(LONG.T))
    table = TextFile(write_lines(tmp_path / "a.tsv", *rows), FormatOptions(100))
    assert (len(table.signals), table.notes) == (
        3,
        ["left out columns of text or classes: column 3"],
    )
