import mne
import numpy as np
import pandas as pd
import pytest
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring

import gpufd
from gpufd import studies
from tests.helpers import cli, write_edf, write_lines

SECONDS, RATE = 600, 100
SEIZURES = {f"p{i}": [(100 + 20 * i, 130 + 20 * i), (400, 424)] for i in range(4)}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Montages differ. One seizure leaves no trace, and one burst is no seizure."""
    folder, rng = tmp_path_factory.mktemp("detect"), np.random.default_rng(0)
    bursts = SEIZURES | {"p0": [(100, 130), (250, 270)], "new": [(300, 330)]}
    for i, (patient, own) in enumerate(bursts.items()):
        x = (1 + i) * gpufd.signals.fgn(SECONDS * RATE, 0.8, size=2 + i % 2, seed=rng)
        for onset, end in own:
            x[0, onset * RATE : end * RATE] += 5 * (1 + i) * np.sin(np.arange((end - onset) * RATE))
        write_edf(folder / f"{patient}/{patient}_eeg.edf", 10 * x, rate=RATE)
    return folder


def table(path, seizures):
    rows = ((f"{name}_eeg", *span) for name, own in seizures.items() for span in own)
    return write_lines(path, ("recording", "onset", "end"), *rows)


def detections(folder, patient):
    return pd.read_csv(folder / f"detections/{patient}/{patient}_events.tsv", sep="\t")


@pytest.mark.slow
@pytest.mark.draws
def test_events_are_timescoring_s_and_no_label_reaches_its_own_patient(folder, tmp_path):
    seizures = table(tmp_path / "t.tsv", SEIZURES)
    summary = studies.detect(folder, tmp_path / "a", estimators="katz", seizures=seizures)
    counts = np.zeros(3)
    for patient, own in SEIZURES.items():
        found = detections(tmp_path / "a", patient).query("eventType == 'sz'")
        spans = list(zip(found.onset, found.onset + found.duration, strict=True))
        scores = EventScoring(Annotation(own, 1, SECONDS), Annotation(spans, 1, SECONDS))
        counts += scores.tp, scores.refTrue, scores.fp
    assert counts.tolist() == [7, 8, 1]
    assert (summary["sensitivity"], summary["f1"], summary["patients"]) == (7 / 8, 14 / 16, 4)
    assert summary["false_alarms_per_day"] == pytest.approx(86400 / (4 * SECONDS))
    assert "too little signal to give a rate" in summary["verdict"]

    new = detections(tmp_path / "a", "new")
    marks = mne.Annotations(new.onset, new.duration, new.eventType)
    assert marks.onset.tolist() == pytest.approx([300], abs=5)

    table(seizures, SEIZURES | {"p1": [(10, 60)]})
    studies.detect(folder, tmp_path / "b", estimators="katz", seizures=seizures)
    pd.testing.assert_frame_equal(*(detections(tmp_path / each, "p1") for each in "ab"))


@pytest.mark.slow
def test_a_results_file_serves_and_shuffled_labels_give_chance(folder, tmp_path):
    options = {"window": 2, "seizures": table(tmp_path / "t.tsv", SEIZURES)}
    gpufd.run(folder, tmp_path / "r.h5", estimators="katz,line_length,band_power", **options)
    nulls = [
        studies.detect(tmp_path / "r.h5", tmp_path / f"{seed}", shuffle_labels=True, seed=seed)
        for seed in range(4)
    ]
    assert (nulls[0]["features"], len(nulls[0]["baseline"])) == (["katz"], 6)
    assert not (tmp_path / "0/features").exists()
    areas = [each["auc"]["with_features"] for each in nulls]
    assert np.mean(areas) == pytest.approx(0.5, abs=0.06), areas  # three standard errors
    assert sum(each["beats_chance"] for each in nulls) <= 1


def test_with_no_seizures_or_too_few_patients(folder, tmp_path):
    done = cli("study", "detect", folder, "-o", tmp_path / "a")
    assert (done.exit_code, "none of the 5 recordings has a seizure" in done.stderr) == (2, True)
    seizures = table(tmp_path / "t.tsv", {"p0": SEIZURES["p0"]})
    done = cli("study", "detect", folder, "-o", tmp_path / "a", "--seizures", seizures)
    assert (done.exit_code, "it takes 3 patients" in done.stderr) == (2, True)


@pytest.mark.slow
def test_real_seizures_of_new_patients(data, tmp_path):
    folder = data / "seizeit2-pieces"
    summary = studies.detect(folder, tmp_path, seizures=folder / "seizures.csv")
    assert (summary["patients"], summary["seizures"]) == (21, 0)
    assert summary["auc"]["with_features"] >= 0.8
