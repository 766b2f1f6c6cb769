import mne
import numpy as np
import pandas as pd
import pytest
from timescoring.annotations import Annotation
from timescoring.scoring import EventScoring

import gpufd
from gpufd import studies
from gpufd.studies._detect import chance, events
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
    for summary in nulls:
        if not summary["events_beat_chance"]:
            assert "No score is claimed" in summary["verdict"]
            assert f"{summary['share_flagged']:.1%} of the time" in summary["verdict"]
    assert sum(summary["sensitivity"] is None for summary in nulls) >= 3


def test_chance_is_what_timescoring_gives_for_shifted_detections(rng):
    seizures = [(200, 230), (700, 760)]
    detections = np.array([(210, 220), (450, 470)])
    targets = [(onset - 30, end + 60) for onset, end in seizures]
    counts = chance.count_with_shifts(targets, detections, 1000, rng)
    assert (counts.n_found[0], counts.n_false_alarms[0]) == (1, 1)
    found = []
    for shift in range(0, 1000, 10):
        mask = np.roll(Annotation(detections.tolist(), 1, 1000).mask, shift)
        found.append(EventScoring(Annotation(seizures, 1, 1000), Annotation(mask, 1)).tp)
    assert counts.n_found[1:].mean() == pytest.approx(np.mean(found), abs=0.07)


def test_no_two_recordings_share_a_file_of_detections():
    names = events.make_file_names(["night_eeg", "night_ieeg", "night", "Night", "day_eeg"])
    assert len({name.casefold() for name in names.values()}) == 5
    assert names["day_eeg"] == "detections/day_events.tsv"
    assert names["night_ieeg"] == "detections/night_ieeg_events.tsv"


def write_clips(folder, ictal_gain=1, n_ictal_channels=3):
    """Write healthy EEG as "ictal" clips of 4 s and others of 18 s. chb01 and chb21 are one."""
    rng = np.random.default_rng(0)
    for patient in ("chb01", "chb02", "chb03", "chb04", "chb05", "chb21"):
        for number in range(16):
            is_ictal = number % 4 > 0
            shape = n_ictal_channels if is_ictal else 3, RATE * (4 if is_ictal else 18)
            x = gpufd.signals.fgn(shape[1], 0.8, size=shape[0], seed=rng)
            name = f"{patient}_{'ictal' if is_ictal else 'interictal'}_{number}.edf"
            write_edf(folder / name, 20 * x * (ictal_gain if is_ictal else 1), rate=RATE)
    return folder


CLIPS = {"pattern": "{patient}_{state}_*", "estimators": "katz"}


@pytest.mark.slow
def test_the_lengths_of_clips_are_not_learned_and_a_person_counts_once(tmp_path):
    null = studies.detect(write_clips(tmp_path / "null"), tmp_path / "a", **CLIPS)
    assert null["auc"]["with_features"] == pytest.approx(0.5, abs=0.1)
    assert (null["beats_chance"], null["patients"], null["warnings"]) == (False, 5, [])
    planted = studies.detect(write_clips(tmp_path / "loud", 2), tmp_path / "b", **CLIPS)
    assert planted["beats_chance"]
    assert planted["auc"]["with_features"] > 0.95


@pytest.mark.slow
def test_clips_with_another_montage_get_a_warning(tmp_path):
    summary = studies.detect(write_clips(tmp_path / "eeg", 1, 1), tmp_path / "out", **CLIPS)
    assert "is recorded more often in the others" in summary["verdict"]


@pytest.mark.slow
def test_telling_recordings_apart_is_not_finding_seizures(tmp_path):
    """The files that have a "seizure" have more channels, which pooling gives away."""
    rng = np.random.default_rng(1)
    for patient in range(6):
        for name, n_channels, marks in ("a", 12, (30, 30, "seizure")), ("b", 1, (0, 90, "bckg")):
            x = 20 * gpufd.signals.fgn(90 * RATE, 0.8, size=n_channels, seed=rng)
            write_edf(tmp_path / f"eeg/p{patient}/{name}.edf", x, rate=RATE, annotations=[marks])
    summary = studies.detect(tmp_path / "eeg", tmp_path / "out", estimators="katz")
    assert summary["auc"]["with_features"] > 0.7
    assert not summary["beats_chance"]
    assert "cannot be told from chance within a recording" in summary["verdict"]


@pytest.mark.slow
@pytest.mark.parametrize(("onset", "is_qualified"), [(90, True), (45, False)])
def test_a_drift_towards_seizures_that_end_their_recordings_is_named(tmp_path, onset, is_qualified):
    for patient in range(6):
        x = 20 * gpufd.signals.fgn(120 * RATE, 0.8, size=2, seed=patient)
        x *= np.interp(np.arange(120 * RATE) / RATE, [0, onset + 15, 2 * onset + 30], [1, 4, 1])
        marks = [(onset, 30, "seizure")]
        write_edf(tmp_path / f"eeg/p{patient}/a.edf", x, rate=RATE, annotations=marks)
    summary = studies.detect(tmp_path / "eeg", tmp_path / "out", estimators="katz")
    assert summary["beats_chance"]
    assert ("a mere drift would be detected" in summary["verdict"]) == is_qualified


def test_with_no_seizures_or_too_few_patients(folder, tmp_path):
    done = cli("study", "detect", folder, "-o", tmp_path / "a")
    assert (done.exit_code, "none of the 5 recordings has a seizure" in done.stderr) == (2, True)
    seizures = table(tmp_path / "t.tsv", {"p0": SEIZURES["p0"]})
    done = cli("study", "detect", folder, "-o", tmp_path / "a", "--seizures", seizures)
    assert (done.exit_code, "the study needs 3 patients" in done.stderr) == (2, True)


@pytest.mark.slow
def test_real_seizures_of_new_patients(data, tmp_path):
    folder = data / "seizeit2-pieces"
    summary = studies.detect(folder, tmp_path, seizures=folder / "seizures.csv")
    assert (summary["patients"], summary["seizures"]) == (21, 0)
    assert summary["auc"]["with_features"] >= 0.8
