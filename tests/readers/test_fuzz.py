"""Whatever a file holds, a parser gives an answer or a BadFile, and allocates little."""

import io
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpufd._readers.formats.edf import Edf
from gpufd._readers.labels import seizure_table
from gpufd._readers.labels.corpora import chbmit, helsinki, seizeit, siena, temple
from gpufd._readers.labels.event_table import EventTable
from gpufd._readers.labels.marks import interpret_events
from gpufd._readers.sidecars import bids
from gpufd._readers.sidecars.bids_events import read_events_file
from gpufd._specs import requests as specs
from gpufd._utils.errors import BadFile
from tests.helpers import samples_of, walks, write_edf

AWKWARD = [b"", b"-1", b"0", b"99999999", b"1e99", b"nan", b",", b"\0", b"\n", b'"', b"\xff\xfe"]
EDITS = st.lists(
    st.tuples(
        st.floats(0, 1), st.sampled_from(AWKWARD) | st.binary(max_size=8), st.integers(-1, 9)
    ),
    min_size=1,
    max_size=4,
)


def edited(raw, edits):
    for where, new, removed in edits:
        at = int(where * len(raw))
        raw = raw[:at] + new + raw[at + (len(new) if removed < 0 else removed) :]
    return raw


def read_edf(path):
    samples_of(path)
    interpret_events("", Edf(path).events())


def saved(save):
    save(file := io.BytesIO(), walks(2, 9))
    return file.getvalue()


def read_samples(path):
    samples_of(path, rate=10)


SUMMARY = b"""File Name: a.edf
Number of Seizures in File: 1
Seizure Start Time: 5 seconds
Seizure End Time: 9 seconds
"""
FORMATS = {
    "a.edf": (None, read_edf),
    "a.npy": (saved(np.save), read_samples),
    "a.npz": (saved(np.savez_compressed), read_samples),
    "a.csv": (b"t;C3\n" + b"".join(b"0,%d;%d,5\n" % (i, i * i) for i in range(9)), read_samples),
    "a.txt": (b"1.5 2\n3 -4\n5e1 6\n-7 8\n", read_samples),
    "a-summary.txt": (SUMMARY, chbmit.read_summary),
    "a.seizures": (b"\0\xec\0\0\0\x10\0\x80\x10\x84\0\0", lambda path: chbmit.read_wfdb(path, 256)),
    "events.tsv": (b"onset\tduration\ttrial_type\n1\t2.5\tsz\n", read_events_file),
    "scans.tsv": (b"filename\tacq_time\na.edf\t2001-01-01T10:00:00\n", bids._read_scans),
    "mine.csv": (b"recording,onset,duration\na,1,2\n", seizure_table.SeizureTable.read),
    "a_stage.csv": (b"Time,Stage\n0:00:00,W\n0:00:30,N2\n", EventTable.read),
    "a_hypno.txt": (b"# epoch length 20\nW\nN1\n2\n", EventTable.read),
    "a.xml": (b"<CMPStudyConfig><SleepStage>2</SleepStage></CMPStudyConfig>", EventTable.read),
    "a.tse": (b"version = tse_v1.0.0\n0 1.5 seiz 1\n", temple._read_file),
    "a_a1.tsv": (b"# a\n1\t2\tFA\n", seizeit._read_file),
    "expert.csv": (b"1,2\n0,1\n1,\n", helsinki._read_expert),
    "list.txt": (b"File name: a\nStart time: 1.02.03\nEnd time: 1.02.09\n", siena._read_list),
    "openbci.txt": (b"%OpenBCI\n" + b"1, 2.5, 3, 12:00:00.1\n" * 9, read_samples),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FORMATS)
def test_damaged_files(name, tmp_path):
    path, (raw, read) = tmp_path / name, FORMATS[name]
    if raw is None:
        write_edf(path, walks(2, 12), rate=4, annotations=[(1, 1, "seizure")])
        raw = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    path.write_bytes(raw)
    read(path)

    @settings(max_examples=200)
    @given(EDITS)
    def check(edits):
        path.write_bytes(edited(raw, edits))
        tracemalloc.start()
        try:
            with suppress(BadFile):
                read(path)
            assert tracemalloc.get_traced_memory()[1] < 2**24
        finally:
            tracemalloc.stop()

    check()


WORDS = ["=", ",", "/", "[", "]", "-", "1", "2", "0", "1e9", "inf", "nan", "auto", "none", "all"]
KEYS = ["kmax", "scales", "region", "window", "taus", "tau", "j2", "wavelet", "q", "low", "dt"]


@settings(max_examples=400)
@given(
    st.sampled_from(
        [
            "higuchi",
            "rse",
            "eigen_wavelet",
            "variance_fd",
            "mfdfa",
            "wavelet_leaders",
            "bandpass",
            "ica",
        ]
    ),
    st.sampled_from(KEYS),
    st.lists(st.sampled_from(WORDS + KEYS), max_size=5).map("".join),
)
def test_a_garbled_option_is_a_value_error(name, key, value):
    with suppress(ValueError):
        spec = f"{name}:{key}={value}"
        made = (
            specs.parse_steps([spec])[0]
            if name in ("bandpass", "ica")
            else specs.parse_request(spec)
        )
        assert made.name == name
