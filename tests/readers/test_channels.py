import numpy as np
import pytest

from gpufd._errors import BadFile
from gpufd._readers.channels import Selection
from gpufd._readers.edf import Edf
from gpufd._readers.electrodes import MONTAGES
from tests.helpers import samples_of, walks, write_edf

ELECTRODES = MONTAGES["10_20"]
AT = dict(zip(ELECTRODES, walks(len(ELECTRODES), 128), strict=True))
BANANA = np.array([AT[a] - AT[b] for a, b in (n.split("-") for n in MONTAGES["double_banana"])])


def select(tmp_path, labels, wanted=None, x=None):
    x = walks(len(labels), 128) if x is None else x
    return Selection(Edf(write_edf(tmp_path / "a.edf", x, labels)), wanted)


def test_dummies_and_other_organs_are_dropped_and_named(tmp_path):
    others = ["-", ".", "ECG", "VNS", "LOC-ROC", "EKG1-CHIN", "EKG1-EKG2", "LUE-RAE"]
    selection = select(tmp_path, ["FP1-F7", *others, "CP2-Ref", "DC1"])
    assert selection.names == ["FP1-F7", "CP2-Ref", "DC1"]
    assert all(label in " ".join(selection.notes) for label in others)


def test_19_of_chb_mits_channels_are_independent(data):
    selection = Selection(Edf(data / "chbmit-excerpts/chb01/chb01_16.edf"), None)
    assert (len(selection.names), len(selection.independent())) == (23, 19)
    assert selection.notes[-1].endswith("P3-O1, P8-O2, P7-T7, T8-P8#2")


def test_one_label_on_two_signals_drops_neither(tmp_path):
    x = walks(2, 128)
    assert select(tmp_path, ["A-B", "A-B"], x=x).independent() == [0, 1]
    assert select(tmp_path, ["A-B", "A-B"], x=x[[0, 0]]).independent() == [0]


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
