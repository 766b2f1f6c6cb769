"""Studying recordings equals studying their results, whatever the options."""

import inspect
import json
import os
import shutil
from pathlib import Path
from unittest import mock

import h5py
import mne
import numpy as np
import pandas as pd
import pytest

import gpufd
from gpufd import studies
from gpufd._cli import main
from gpufd._pipeline.compute import Computation
from gpufd._pipeline.options import RunOptions, option_names
from gpufd._pipeline.settings import Settings, make_settings
from gpufd._results import read
from gpufd.studies._study import Study
from tests import releases
from tests.helpers import assert_close, cli, contents, walks, write_edf, write_lines

PATTERN = "{group}/{patient}_{task}"

# A value for every option of gpufd.run that changes what a study sees.
EXAMPLES = {
    "estimators": ["higuchi:kmax=5", "katz:taus=2"],
    "window": 5,
    "step": 3,
    "bands": "theta,low_mu=8-10",
    "channels": "C4,O1",
    "exclude": "O1",
    "rate": 100,
    "decimal": "comma",
    "array": "other",
    "time_axis": 0,
    "preprocess": ["highpass:2", "resample:rate=64"],
    "reject": 150,
    "seizure_labels": "K1",
    "seizures": "seizures.csv",
    "events": "stages.csv",
    "event_column": "scorer",
    "align": "events",
    "pattern": "{site}/{patient}_{session}",
    "participants": "people.csv",
    "preictal": 5,
    "postictal": 5,
    "interictal": 3,
    "preset": "preset.toml",
}
NOT_SETTINGS = {"inputs", "output", "backend", "scheduler", "overwrite", "relabel", "progress"}
WITHOUT_THE_OPTION = {
    "estimators": "katz",
    "pattern": PATTERN,
    "preictal": 15,
    "postictal": 15,
    "interictal": 30,
}
FOR_TEXT_FILES = {"rate": 128, "decimal": "point"}
FOR_ARRAYS = {"array": "data", "time_axis": 1}


def test_every_option_of_run_is_declared_once_and_tried_here():
    declared = {*option_names(RunOptions), "preset"}
    assert set(inspect.signature(gpufd.run).parameters) - NOT_SETTINGS == declared
    assert EXAMPLES.keys() == declared
    commands = main.commands["study"].commands
    for command in (main.commands["run"], commands["compare"], commands["detect"]):
        assert {parameter.name for parameter in command.params} >= declared


@pytest.fixture
def cohort(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    releases.write_cohort()
    Path("preset.toml").write_text('preprocess = "lowpass:20"\nwindow = 6\n')
    stages = ["p1_task,7,30,N2,a", "p1_task,37,20,W,b", "p0_rest,3,60,N3,a"]
    write_lines(Path("stages.csv"), "recording,onset,duration,stage,scorer", *stages)
    return sorted(Path("cohort").glob("*/*.edf"))


def write_text_cohort():
    """Write numbers such as 1,234, whose comma may be either mark, in files that have no rate."""
    for number in range(4):
        x = np.random.default_rng(number).integers(1000, 9999, (1500, 2))
        rows = [[f"{value:,}" for value in row] for row in x]
        write_lines(Path(f"text/g/p{number}_rest.txt"), ("C3", "C4"), *rows)
    return sorted(Path("text").glob("*/*.txt"))


def write_array_cohort():
    """Write files with two arrays, which are long enough for a window along either axis."""
    Path("arrays/g").mkdir(parents=True)
    for number in range(4):
        data, other = walks(2, 70, 80, seed=number)
        np.savez(f"arrays/g/p{number}_rest.npz", data=data, other=other, fs=8)
    return sorted(Path("arrays").glob("*/*.npz"))


class Seen(Exception):
    """Stops a study once it has its values."""


def seen_by(inputs, **options):
    """Return every value and label that a study gets, by the recording's file name."""
    chosen_features = Study.chosen_features

    def stop_with_the_values(study, defaults):
        _, features = chosen_features(study, defaults)
        seen = {}
        for entry in study.corpus.entries:
            labels = entry.labels
            seen[labels.file] = {"patient": labels.patient.person, "fields": labels.fields}
            for name, series in features[entry.source.name].items():
                seen[labels.file][name] = {
                    "channels": series.names(),
                    "values": series.values().round(4),
                    "edges": series.edges(),
                    "states": series.states().tolist(),
                    "events": series.events().tolist(),
                    "bad": series.bad(),
                    "distances": series.distances(),
                }
        raise Seen(seen)

    stopping = mock.patch.object(Study, "chosen_features", stop_with_the_values)
    with stopping, pytest.raises(Seen) as stopped:
        studies.compare(inputs, "out", by="task", **options)
    shutil.rmtree("out", ignore_errors=True)
    return stopped.value.args[0]


def assert_same(found, expected):
    if isinstance(expected, dict):
        assert found.keys() == expected.keys()
        for key in expected:
            assert_same(found[key], expected[key])
    elif np.asarray(expected).dtype.kind == "f":
        np.testing.assert_allclose(found, expected, rtol=3e-4, atol=3e-4)
    else:
        np.testing.assert_equal(found, expected)


def run_in_two_halves(files, **options):
    """Every patient has a recording in each file, so timelines cross between the two."""
    gpufd.run(files[0::2], "a.h5", **options)
    gpufd.run(files[1::2], "b.h5", **options)
    return ["a.h5", "b.h5"]


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_option_reaches_a_study_by_every_route(cohort, name, monkeypatch):
    files, plain = cohort[:4], dict(WITHOUT_THE_OPTION)
    if name in FOR_TEXT_FILES:
        files = write_text_cohort()
        plain |= FOR_TEXT_FILES | {"estimators": "line_length"}
    if name in FOR_ARRAYS:
        files = write_array_cohort()
        plain |= FOR_ARRAYS
    write_lines(Path("seizures.csv"), "recording,onset,end", "p1_task,25,41", "p0_rest,99,105")
    if name == "event_column":
        plain["events"] = "stages.csv"
    option = {name: EXAMPLES[name]}
    expected = seen_by(files, **plain | option)
    with pytest.raises(AssertionError):
        assert_same(seen_by(files, **plain), expected)

    if name == "pattern":  # a recording keeps the columns of an earlier one
        del plain["pattern"]
    gpufd.run(files, "plain.h5", **plain)
    assert_same(seen_by("plain.h5", **option), expected)

    gpufd.run(files, "r.h5", **plain | option)
    halves = run_in_two_halves(files, **plain | option)
    assert_same(seen_by([halves[0], *files[1::2]]), expected)
    with monkeypatch.context() as patch:
        patch.setattr(Computation, "__init__", None)
        for inputs in ("r.h5", halves, [*files, "r.h5"], ["r.h5", *halves]):
            assert_same(seen_by(inputs), expected)
        assert_same(seen_by(halves, **option), expected)

    # With a measure that the results lack.
    both = {"estimators": [*np.atleast_1d((plain | option)["estimators"]), "petrosian"]}
    expected_of_both = seen_by(files, **plain | option | both)
    named = [spec.partition(":")[0] for spec in both["estimators"]]
    for inputs in ("r.h5", halves):
        assert_same(seen_by(inputs, estimators=named), expected_of_both)

    for file in files:
        file.unlink()
    for inputs in ("r.h5", halves):
        assert_same(seen_by(inputs), expected)
    if name in (
        "events",
        "event_column",
        "seizures",
        "participants",
        "preictal",
        "postictal",
        "interictal",
    ):
        assert_same(seen_by("plain.h5", **option), expected)


def test_the_settings_come_back_whole(cohort):
    options = EXAMPLES | {"preset": None, "channels": "C3,C4", "seizures": "seizures.csv"}
    gpufd.run(cohort[:4], "r.h5", **options)
    typed = make_settings(**options)
    with read.open_for_reading("r.h5") as results:
        stored = Settings.from_results(results)
    assert stored.requests == typed.requests
    assert stored.options | {"estimators": options["estimators"]} == typed.options


def findings(folder):
    """Return a study's verdict and tables."""
    summary = json.loads(Path(folder, "summary.json").read_text())
    tables = {path.name: pd.read_csv(path) for path in Path(folder).glob("*.csv")}
    return summary["verdict"], tables


def assert_same_findings(folder, expected_folder):
    (verdict, tables), (expected_verdict, expected) = findings(folder), findings(expected_folder)
    assert verdict == expected_verdict
    assert tables.keys() == expected.keys()
    for name, table in expected.items():
        pd.testing.assert_frame_equal(tables[name], table, rtol=1e-3, atol=1e-3, obj=name)


LABELLING = "--exclude O1 --seizure-label K1 --seizures seizures.csv --participants people.csv"
STATES = "--preictal 25 --postictal 5 --interictal 10"
# What the run is given beside LABELLING, of which the study on recordings gets the first part.
RUNS = {
    "compare": (f"-e higuchi:kmax=5 --window 3 --preprocess notch:50 {STATES}", ""),
    "detect": ("-e katz --window 4 --step 2 --bands beta --preprocess highpass:1", ""),
    "trend": ("", "--preset li2021 --window 2"),
    "onset": ("", "-e katz --preprocess notch:50"),
    "preictal": (f"--preprocess notch:50 {STATES}", "-e eigen_wavelet --window 2"),
    "classify": ("--preprocess resample:rate=64", "--preset rahmawati2021"),
}
STUDY_OPTIONS = releases.STUDIES | {"compare": "--by state --levels ictal,preictal", "detect": ""}
STUDY_OPTIONS["preictal"] = "--window 2 --repeats 2"


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS)
def test_each_study_finds_the_same_in_recordings_and_in_their_results(cohort, name):
    shared, only_for_the_run = RUNS[name]
    shared = f"--pattern {PATTERN} {LABELLING} {shared}".split()
    # Each part is run on the whole folder, so that its names have the groups' folders.
    for output, hidden in {"r.h5": [], "a.h5": cohort[5:], "b.h5": cohort[:3]}.items():
        for file in hidden:
            file.rename(file.with_suffix(".away"))
        done = cli("run", "cohort", "-o", output, *shared, *only_for_the_run.split())
        assert done.exit_code == 0, done.stderr
        for file in hidden:
            file.with_suffix(".away").rename(file)

    for folder, arguments in {
        "recordings": ["cohort", *shared],
        "results": ["r.h5"],
        "halves": ["a.h5", "b.h5"],
    }.items():
        done = cli("study", name, *arguments, "-o", folder, *STUDY_OPTIONS[name].split())
        assert done.exit_code == 0, done.stderr
        assert_same_findings(folder, "recordings")
    if name == "onset":
        assert "the paper's protocol overrides the settings of a.h5" in done.stderr
        assert 'preprocess: was [{"name": "notch"' in done.stderr


@pytest.mark.slow
def test_real_eeg_in_two_files_with_a_measure_that_they_lack(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = sorted(data.glob("arithmetic/*.edf"))
    options = {"pattern": "{patient}_{task}", "preprocess": "bandpass:1-40", "window": 4}
    options["exclude"] = "Fp1,Fp2"
    halves = run_in_two_halves(files, estimators="higuchi:kmax=20", **options)
    studies.compare(files, "recordings", by="task", estimators="higuchi:kmax=20,katz", **options)
    summary = studies.compare(halves, "halves", by="task", estimators="higuchi,katz")
    assert (summary["patients"], summary["reused"]) == (18, halves)
    assert_same_findings("halves", "recordings")


@pytest.mark.parametrize(
    ("other", "difference"),
    [
        ({"window": 4}, "katz window: "),
        ({"estimators": "katz:euclidean"}, "katz distance: "),
        ({"preprocess": "notch:50"}, 'preprocess: \\[\\] in a.h5, and \\[{"name": "notch"'),
        ({"exclude": "O1"}, "exclude: unset in a.h5"),
        ({"preictal": 60}, "preictal: 1800.0 in a.h5, and 60.0 in b.h5"),
    ],
)
def test_files_whose_settings_differ_are_refused_unless_the_option_is_typed(
    cohort, other, difference
):
    gpufd.run(cohort[:2], "a.h5", estimators="katz")
    gpufd.run(cohort[2:4], "b.h5", **{"estimators": "katz"} | other)
    with pytest.raises(ValueError, match=f"(?s)b.h5: .* other settings than a.h5.*{difference}"):
        studies.compare(["a.h5", "b.h5"], "out", by="state")
    expected = seen_by(cohort[:4], **{"estimators": "katz"} | other)
    assert_same(seen_by(["a.h5", "b.h5"], **other), expected)


def test_files_of_different_estimators_and_namesakes_are_joined(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate(f"{group}/p{i}" for group in "ab" for i in range(7)):
        write_edf(Path(f"{name}.edf"), walks(2, 64 * 20, seed=seed))
    for group in "ab":
        for estimator in ("katz", "petrosian"):
            gpufd.run(group, f"{group}_{estimator}.h5", estimators=estimator)
    design = {"by": "session", "pattern": "{session}/{patient}"}
    studies.compare(["a", "b"], "recordings", estimators="katz,petrosian", **design)
    shutil.rmtree("a")
    shutil.rmtree("b")
    files = sorted(Path().glob("*.h5"))
    assert studies.compare(files, "results", **design)["patients"] == 7
    assert_same_findings("results", "recordings")
    with pytest.raises(ValueError, match=r"a_katz.h5: it lacks petrosian .*p0.edf is gone"):
        studies.compare([files[0], files[-1]], "out", **design)


def test_two_versions_of_one_recording_are_refused(cohort):
    gpufd.run(cohort[:2], "a.h5", estimators="katz")
    shutil.copy("a.h5", "b.h5")
    os.truncate(cohort[0], cohort[0].stat().st_size // 2)
    gpufd.run(cohort[:2], "b.h5", estimators="katz")
    with pytest.raises(ValueError, match=r"another version of .*p0_rest.edf than a.h5"):
        seen_by(["a.h5", "b.h5"])


def test_a_measure_is_not_added_from_another_recordings_file(cohort):
    gpufd.run(cohort[:2], "r.h5", estimators="katz")
    os.utime(cohort[0], (1e9, 1e9))
    assert len(seen_by("r.h5", estimators="katz,petrosian")) == 2
    shutil.copy(cohort[3], cohort[1])
    with pytest.raises(ValueError, match=r"p0_task.edf is gone or has changed"):
        seen_by("r.h5", estimators="katz,petrosian")
    with pytest.raises(ValueError, match="--seizure-label needs each recording's marks"):
        seen_by("r.h5", seizure_labels="K1")


def notes_of(inputs, **options):
    summary = studies.compare(inputs, "out", by="task", overwrite=True, **options)
    return "\n".join(summary["notes"])


def test_what_a_study_takes_in_doubt_is_noted(cohort):
    gpufd.run("cohort", "r.h5", estimators="higuchi:kmax=6", exclude="O1", pattern=PATTERN)
    assert notes_of("r.h5") == ""
    assert "--exclude O1 applies to --channels too" in notes_of("r.h5", channels="C3,O1")
    assert "not the values of the stored higuchi (kmax=6)" in notes_of(
        "r.h5", estimators="higuchi:taus=2"
    )
    assert "too short for a window of dfa" in notes_of("r.h5", estimators="higuchi,dfa:window=99")

    shutil.copytree("cohort/cases", "backup/cases")
    gpufd.run("backup", "copies.h5", estimators="higuchi:kmax=6", exclude="O1", pattern=PATTERN)
    assert "may be copies or versions of one" in notes_of(["r.h5", "copies.h5"])

    sidecar = Path("cohort/cases/p0_rest_events.tsv")
    sidecar.write_text(sidecar.read_text().replace("N2", "N3"))
    assert "now give other events or seizures" in notes_of("r.h5", estimators="katz")
    assert "a table or sidecar has been edited" in notes_of("r.h5", pattern=PATTERN)


def test_a_presets_measures_take_nothing_from_the_stored_ones(cohort):
    gpufd.run(cohort[:2], "r.h5", estimators="higuchi:kmax=6", bands="alpha", step=1)
    Path("mine.toml").write_text('estimators = "higuchi"')
    assert_same(seen_by("r.h5", preset="mine.toml"), seen_by(cohort[:2], preset="mine.toml"))


def test_a_study_never_replaces_a_table_that_it_reads(cohort):
    Path("out").mkdir()
    table = Path("people.csv").rename("out/patients.csv")
    before = table.read_text()
    gpufd.run("cohort", "r.h5", estimators="katz", pattern=PATTERN, participants=table)
    with pytest.raises(ValueError, match=r"patients\.csv is one of the study's inputs"):
        studies.compare("r.h5", "out", by="task", overwrite=True)
    assert table.read_text() == before


def test_other_mne_objects_do_not_replace_a_studys_findings(cohort):
    raws = [mne.io.read_raw(path, preload=True, verbose="error") for path in cohort]
    options = {"by": "task", "pattern": "{patient}_{task}", "estimators": "katz"}
    for _ in range(2):
        studies.compare(raws, "out", **options)
    raws[0].crop(0, 30)
    with pytest.raises(ValueError, match="from other inputs or options"):
        studies.compare(raws, "out", **options)


@pytest.mark.slow
def test_classes_are_found_below_the_folders_of_batches(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed, day in enumerate(("day1", "day2")):
        for name, hurst in (("rough", 0.2), ("smooth", 0.8)):
            Path(day, name).mkdir(parents=True)
            for number, x in enumerate(gpufd.signals.fbm(800, hurst, size=10, seed=seed)):
                np.save(f"{day}/{name}/{number}.npy", x)
        gpufd.run(day, f"{day}.h5", preset="rahmawati2021")
    files = ["day1.h5", "day2.h5"]
    summary = studies.classify(files, "named", classes="rough,smooth", repeats=1)
    assert (summary["recordings"], summary["patients"]) == ({"rough": 20, "smooth": 20}, None)
    assert "give --classes" in "".join(studies.classify(files, "unnamed", repeats=1)["notes"])


def test_recordings_that_the_results_hold_pick_among_them(cohort):
    gpufd.run("cohort", "r.h5", estimators="katz", pattern=PATTERN)
    summary = studies.compare(["r.h5", *cohort[:16]], "out", by="task")
    assert (summary["patients"], len(summary["left_out"])) == (8, 4)
    assert "not among the recordings that were given" in summary["left_out"][0]["reason"]


def test_a_typed_window_leaves_out_the_stored_estimators_that_cannot_take_it(cohort):
    gpufd.run("cohort", "r.h5", estimators="katz,mfdfa", pattern=PATTERN)
    summary = studies.compare("r.h5", "out", by="task", window=0.25)
    assert list(summary["settings"]["measures"]["estimators"]) == ["katz"]
    assert "mfdfa cannot take this window" in summary["left_out"][0]["reason"]


def test_a_lacking_measure_gets_the_windows_of_the_run_beside_it(cohort):
    gpufd.run("cohort", "r.h5", estimators="eigen_wavelet", window=120, pattern=PATTERN)
    gpufd.run("cohort", "r.h5", estimators="katz:window=20")

    def window_of_petrosian(*others):
        seen = seen_by(["r.h5", cohort[0]], estimators=[*others, "petrosian"])
        starts, ends = seen["p0_rest.edf"]["petrosian"]["edges"]
        return ends[0] - starts[0]

    assert (window_of_petrosian("eigen_wavelet"), window_of_petrosian("katz")) == (120, 8)
    summary = studies.compare("r.h5", "out", by="task", estimators="petrosian", window=10)
    assert summary["notes"] == {}


def test_values_of_an_earlier_revision_are_computed_again_or_named(cohort):
    gpufd.run("cohort", "r.h5", estimators="lempel_ziv", pattern=PATTERN)
    expected = seen_by("r.h5")
    with h5py.File("r.h5", "r+") as file:
        del file["recordings/cases/p1_rest/lempel_ziv"].attrs["revision"]
        file["recordings/cases/p1_rest/lempel_ziv/value"][:] = 7
    assert_same(seen_by("r.h5"), expected)
    Path("cohort/cases/p1_rest.edf").unlink()
    note = "lempel_ziv of 1 recording is from an earlier revision"
    assert note in "".join(studies.compare("r.h5", "out", by="task")["notes"])
    assert note in "".join(gpufd.run("cohort", "r.h5", estimators="lempel_ziv").notes)


def test_a_study_replaces_its_features_only_with_overwrite(cohort):
    options = {"pattern": PATTERN, "estimators": "katz"}
    with pytest.raises(ValueError, match="there is no column 'sex'"):
        studies.compare("cohort", "out", by="sex", window=4, **options)
    first = contents("out/features/measures.h5")
    studies.compare("cohort", "out", by="task", window=5, **options)
    np.testing.assert_equal(contents("out/features/measures.h5"), first)
    again = studies.compare("cohort", "out", by="task", window=5, **options)
    assert again["reused"] == [str(Path("out/features/measures_2.h5"))]

    studies.compare("out/features/measures.h5", "out", by="task", window=6, overwrite=True)
    np.testing.assert_equal(contents("out/features/measures.h5"), first)
    studies.compare("cohort", "out", by="task", window=7, overwrite=True, **options)
    assert contents("out/features/measures.h5")["cases/p0_rest/katz/end_s"][0] == 7


def test_its_features_have_the_studys_labels(cohort):
    options = {"pattern": PATTERN, "seizures": "seizures.csv", "participants": "people.csv"}
    gpufd.run("cohort", "r.h5", estimators="katz", preictal=9, **options)
    Path("seizures.csv").unlink(), Path("cohort/cases/p0_rest_events.tsv").unlink()
    studies.compare("r.h5", "out", by="task", estimators="petrosian")
    stored, computed = (gpufd.read_table(path) for path in ("r.h5", "out/features/measures.h5"))
    labels = stored.columns.drop(["estimator", "value"])
    pd.testing.assert_frame_equal(computed[labels], stored[labels])


@pytest.mark.slow
@pytest.mark.parametrize(
    "stopped_in", ["gpufd.studies._detect.figures.draw_aucs", "gpufd.studies._report.explain"]
)
def test_the_same_detect_carries_on_after_ctrl_c(cohort, monkeypatch, stopped_in):
    def press_ctrl_c(*_):
        raise KeyboardInterrupt

    command = releases.study_command("detect").split()
    with monkeypatch.context() as patch:
        patch.setattr(stopped_in, press_ctrl_c)
        assert cli(*command).exit_code == 130
    done = cli(*command)
    assert (done.exit_code, "reused" in done.stderr) == (0, True)
    assert len(list(Path("studies/detect/detections").glob("*/*.tsv"))) == 20


def test_each_of_some_epochs_is_one_window_as_in_a_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x = walks(3, 2, 128)
    epochs = mne.EpochsArray(x / 1e6, mne.create_info(2, 64, "eeg"), verbose="error")
    seen = seen_by(epochs, estimators="katz")
    assert_close(seen["epochs"]["katz"]["values"].T, gpufd.katz(x), 1e-4)
