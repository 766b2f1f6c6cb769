"""Files in the forms of public ones, with values that were worked out from their samples."""

import numpy as np
import pytest

import gpufd
from tests.helpers import cli

# For each case: its options, its channels or their number, and the first channels' Higuchi D.
SIGNALS = {
    "psg-other-signal-taken": ({}, "EEG1 EEG2 EEG3", [1.5606, 1.5763]),
    "psg-wrong-main-rate": ({}, "EEG1 EEG2 EEG3", [1.5606, 1.5763]),
    "physionet-mat-with-hea": ({}, "F3-M2 C3-M2 O1-M2", [1.5604, 1.6063]),
    "physionet-mat-with-info": ({}, 1, [1.5510]),
    "headerless-counter-and-clock": ({"rate": 256}, 4, [1.5293, 1.5723]),
    "mat-time-column": ({"rate": 200}, 2, [1.5608, 1.5377]),
    "mat-time-vector": ({}, 1, [1.5606]),
    "npz-sf-and-chan": ({}, "Cz", [1.5772]),
    "nihon-kohden-midline": ({}, 19, [1.5420]),
    "muse-lsl-jitter": ({"rate": 256}, "TP9 AF7 AF8 TP10", [1.5847, 1.5913]),
    "channels-in-rows": ({"rate": 128}, 8, [1.6217, 1.5310]),
    "eea-stacked-channels": ({"rate": 128}, 2, [1.5549, 1.5731]),
    "parquet": ({"rate": 200}, "Fp1 F3 C3", [1.5793, 1.5638]),
    "xlsx": ({"rate": 128}, 4, [1.5906, 1.5359]),
    "arff": ({"rate": 128}, "AF3 F7 O1", [1.5937, 1.5671]),
    "mat-two-arrays": ({"array": "EEGsig"}, 1, [1.5515]),
    "mat-trials-by-time": ({"rate": 100, "window": 1}, 130, [1.6819, 1.6033]),
}
LINE_LENGTHS = {"physionet-mat-with-hea": 6.1082, "physionet-mat-with-info": 7.2663}
MESSAGES = {
    "unit-dot-v": "amplitude is implausible",
    "unit-wrong-in-edf": "amplitude is implausible",
    "nihon-kohden-1200a": "most of the file could not be read",
    "mat-two-arrays": "EEGsig (5121), EEGsig_wander (5121)",
    "mat-epochs": "x_train (50 x 3 x 70), y_train (70)",
    "bids-stage-columns": "PSG_EOG, PSG_THOR",
}
NEEDS_WFDB = "physionet-mat-with-hea"  # from the mne extra, which only the slow tests have


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, marks=[pytest.mark.slow] if case == NEEDS_WFDB else [])
        for case in SIGNALS
    ],
)
def test_signals(data, tmp_path, case):
    options, channels, dimensions = SIGNALS[case]
    output = tmp_path / "r.h5"
    gpufd.run(data / "users-files" / case, output, estimators=["higuchi", "line_length"], **options)
    table = gpufd.read_table(output).query("start_s == 0")
    higuchi = table[table.estimator == "higuchi"]
    assert channels in (len(higuchi), " ".join(higuchi.channel))
    np.testing.assert_allclose(higuchi.value[: len(dimensions)], dimensions, atol=1e-4)
    if case in LINE_LENGTHS:
        line_length = table[table.estimator == "line_length"].value.iloc[0]
        assert line_length == pytest.approx(LINE_LENGTHS[case], abs=1e-4)


@pytest.mark.parametrize("case", MESSAGES)
def test_messages(data, tmp_path, case):
    done = cli("run", data / "users-files" / case, "-o", tmp_path / "r.h5", "-e", "higuchi")
    assert MESSAGES[case] in " ".join(done.stderr.split())
