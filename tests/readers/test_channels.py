import re

import numpy as np
import pytest

from gpufd._readers.channels.electrodes import MONTAGES
from gpufd._readers.channels.selection import Selection
from gpufd._readers.formats.edf import Edf
from gpufd._utils.errors import BadFile
from tests.helpers import cli, entries, samples_of, walks, write_edf

ELECTRODES = MONTAGES["10_20"]
AT = dict(zip(ELECTRODES, walks(len(ELECTRODES), 128), strict=True))
BANANA = np.array([AT[a] - AT[b] for a, b in (n.split("-") for n in MONTAGES["double_banana"])])


def select(tmp_path, labels, wanted=None, x=None):
    x = walks(len(labels), 128) if x is None else x
    return Selection(Edf(write_edf(tmp_path / "a.edf", x, labels)), wanted)


def test_dummies_and_other_organs_are_dropped_and_named(tmp_path):
    others = ["-", ".", "ECG", "VNS", "LOC-ROC", "EKG1-CHIN", "EKG1-EKG2", "LUE-RAE", "DC1"]
    selection = select(tmp_path, ["FP1-F7", *others, "CP2-Ref"])
    assert selection.names == ["FP1-F7", "CP2-Ref"]
    assert all(label in " ".join(selection.notes) for label in others)


def test_19_of_chb_mits_channels_are_independent(data):
    selection = Selection(Edf(data / "chbmit-excerpts/chb01/chb01_16.edf"), None)
    assert (len(selection.names), len(selection.find_independent())) == (23, 19)
    assert selection.notes[-1].endswith("P3-O1, P8-O2, P7-T7, T8-P8#2")


def test_one_label_on_two_signals_drops_neither(tmp_path):
    x = walks(2, 128)
    assert select(tmp_path, ["A-B", "A-B"], x=x).find_independent() == [0, 1]
    assert select(tmp_path, ["A-B", "A-B"], x=x[[0, 0]]).find_independent() == [0]


@pytest.mark.parametrize(
    ("name", "found"),
    [("t3", "EEG T7-Ref"), ("F7-t3", "F7-T7"), ("o1", "01"), ("cz", "Cz.."), ("ecg", "EKG1-EKG2")],
)
def test_names_in_any_case_old_or_new(tmp_path, name, found):
    labels = ["EEG T7-Ref", "F7-T7", "01", "Cz..", "EKG1-EKG2"]
    assert select(tmp_path, labels, [name]).names == [found]


@pytest.mark.parametrize("form", ["{}", "{}-CS2", "EEG {}-REF"])
def test_the_double_banana_is_derived_from_referential_files(tmp_path, form):
    old = {"T7": "T3", "P8": "T6", "O1": "01"}
    labels = [form.format(old.get(name, name)) for name in ELECTRODES]
    path = write_edf(tmp_path / "a.edf", list(AT.values())[::-1], labels[::-1])
    np.testing.assert_array_equal(samples_of(path, channels=["double_banana"]), BANANA)
    assert Selection(Edf(path), ["Double-Banana"]).names == MONTAGES["double_banana"]


def test_a_mirrored_channel_serves(tmp_path):
    path = write_edf(tmp_path / "a.edf", BANANA[:1], ["FP1-F7"])
    np.testing.assert_array_equal(samples_of(path, channels=["F7-FP1"]), -BANANA[:1])


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        (["O2"], "no channel O2: pick from C3-A1, C3-A2"),
        (["C3"], "could be any of"),
        (["C3-A1", "c3-a1"], "twice"),
    ],
)
def test_names_that_do_not_pick_one_channel(tmp_path, wanted, message):
    with pytest.raises(BadFile, match=message):
        select(tmp_path, ["C3-A1", "C3-A2"], wanted)


@pytest.mark.parametrize(
    "others",
    [
        "Light[lx]|Sound[dB]|MEG 01|ERG left|MCG 1|BP[mmHg]|EtCO2|EEG SD ACC X[g]|C4[%]",
        "COUNTER|INTERPOLATED|RAW_CQ|CQ_AF3|GYROX|MARKER",
        "MKR+|ECG+|EKG EKG|SPO2|HR|PLET|MK|1|2",
        "EEG RLC-LE|EEG LUC-LE|PHOTIC PH|DC1-DC|EEG 28-LE|EXG1|GSR1|Erg1|POL DC01|POL $A1",
    ],
)
def test_what_devices_record_beside_the_eeg(tmp_path, others):
    named = [re.fullmatch(r"(.*?)(?:\[(.*)\])?", each).groups("uV") for each in others.split("|")]
    labels, units = zip(("EEG Fp1", "uV"), ("F3-LE", "mV"), ("Cz", ""), *named, strict=True)
    path = write_edf(tmp_path / "a.edf", walks(len(labels), 128), labels, units=units)
    assert Selection(Edf(path), None).names == ["EEG Fp1", "F3-LE", "Cz"]


def test_a_depth_electrode_s_contacts_keep_their_names(tmp_path):
    x = walks(8, 128)
    path = write_edf(tmp_path / "a.edf", x, [f"T{i + 1}" for i in range(8)])
    np.testing.assert_array_equal(
        samples_of(path, channels=["T7-T8", "T3-T4"]), x[[6, 2]] - x[[7, 3]]
    )
    with pytest.raises(BadFile, match="no channel T7"):
        select(tmp_path, [f"T{i + 1}" for i in range(6)], ["T7"])
    contacts = [f"{electrode}{i + 1}" for electrode in ("LOC", "ECG") for i in range(4)]
    assert select(tmp_path, contacts).names == contacts[:4]


def test_hyphens_in_contacts_names_make_no_loops(tmp_path):
    labels = [f"{electrode}-{i}" for electrode in ("LA", "RA") for i in (1, 2, 3)]
    assert select(tmp_path, labels).find_independent() == list(range(6))
    assert select(tmp_path, labels, ["LA1-LA2"]).channels[0].terms == [(0, 1), (1, -1)]
    assert select(tmp_path, ["LA1-2", "LA2-3", "LA1-LA3"]).find_independent() == [0, 1]


def test_exclude_takes_names_electrodes_and_patterns(tmp_path):
    path = write_edf(tmp_path / "a.edf", walks(5, 128), ["FP1-F7", "F7-T7", "C3-P3", "LA1", "LA2"])
    for exclude, left in (("c3-p3,LA*", 2), ("F7", 3), ("T3", 4)):
        assert len(entries(path, exclude=exclude)["a"].channels) == left
    assert "no recording has: C33" in cli("info", path, "--exclude=C33").stderr
    path = write_edf(path, list(AT.values()), ELECTRODES)
    assert len(entries(path, channels="double_banana", exclude="FZ")["a"].channels) == 17


@pytest.mark.parametrize(
    "other", ["VEOGu", "xEKG1", "Gyroscope X", "MarkerIndex", "CQ_AF3", "BIP1"]
)
def test_a_headset_s_and_an_amplifier_s_other_inputs_are_no_eeg(tmp_path, other):
    assert select(tmp_path, ["C3", other, "C4"]).names == ["C3", "C4"]


def test_a_name_that_no_list_knows_is_taken_with_a_note(tmp_path):
    selection = select(tmp_path, ["C3", "Wobble", "FCC4h"])
    assert selection.names == ["C3", "Wobble", "FCC4h"]
    assert selection.notes[-1].endswith("(--exclude drops them): Wobble")
