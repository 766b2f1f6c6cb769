import json
import sys

import pytest

import gpufd
from gpufd._cli import diagnostics, main
from gpufd._estimators import ESTIMATORS
from tests.helpers import assert_same_results, cli, contents, python, walks, write_edf


def test_the_demo_says_it_is_synthetic_and_ends_with_a_picture(tmp_path):
    done = cli("demo", "-o", output := tmp_path / "demo.h5")
    assert (done.exit_code, "synthetic" in done.stdout) == (0, True)
    assert done.stdout.endswith(f"{tmp_path / 'demo.png'}\n")
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")
    found = contents(output)
    value, state = (found[f"demo01/demo01_01/higuchi/{name}"] for name in ("value", "state"))
    assert value[:, state == "ictal"].mean() < value[:, state == "preictal"].mean() - 0.1
    assert cli("demo", "-o", output).exit_code == 2


def test_the_demo_leaves_its_recordings_and_touches_no_others(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gpufd._cli.demo_data.DEMO_PATIENTS", ["demo01"])
    assert cli("demo", "--data", "eeg").exit_code == 0
    assert cli("run", "eeg", "-ehiguchi", "--channels=FP1-F3,P3-O1").exit_code == 0
    table = gpufd.read_table("results.h5")
    means = table.groupby(["channel", "event"], observed=True).value.mean()
    assert means["FP1-F3", "task"] > means["FP1-F3", "rest"] + 0.05
    assert means["P3-O1", "task"] < means["P3-O1", "rest"] + 0.05
    assert "ictal" in set(table.state)

    assert "--overwrite" in cli("demo", "--data", "eeg", "-oother.h5").stderr
    (tmp_path / "eeg/mine.edf").touch()
    assert "holds other files" in cli("demo", "--data", "eeg", "--overwrite").stderr


@pytest.mark.parametrize(
    ("option", "meant"),
    [
        ("-ehiguchy", "higuchi"),
        ("-ehiguchi,rsee", "rse"),
        ("-ehiguchi:kmax=4,sampel_entropy", "sample_entropy"),
        ("-ehiguchi:kmaks=4", "kmax"),
        ("-ehiguchi:windw=4", "window"),
        ("--preprocess=notch:50,bandpas", "bandpass"),
        ("--preprocess=notch:frequncy=50", "frequency"),
        ("--bands=alpah", "alpha"),
        ("--preset=li2012", "li2021"),
    ],
)
def test_a_misspelt_name_gets_a_suggestion(tmp_path, option, meant):
    done = cli("run", tmp_path, "-o", tmp_path / "r.h5", option)
    assert (done.exit_code, f"did you mean {meant!r}?" in done.stderr) == (2, True)


def test_a_suggestion_comes_before_the_list_of_estimators(tmp_path):
    said = cli("run", tmp_path, "-o", tmp_path / "r.h5", "-ehiguchy").stderr
    assert said.index("did you mean") < said.index("'katz'")


def test_python_suggests_too():
    with pytest.raises(AttributeError, match="did you mean 'higuchi'"):
        _ = gpufd.higuchy
    with pytest.raises(TypeError, match=r"(?i)did you mean 'high'"):
        gpufd.bandpass([1.0], hihg=30)
    with pytest.raises(TypeError, match="did you mean 'kmax'"):
        gpufd.higuchi(walks(99), kmaks=3)


def test_info(tmp_path):
    write_edf(tmp_path / "a.edf", walks(2, 64 * 36), annotations=[(1, 2, "seizure")])
    facts = json.loads(cli("info", tmp_path, "--json").stdout)
    assert (facts["recordings"], facts["hours"], facts["seizures"]) == (1, 0.01, 1)
    escape = "\x9b" if sys.platform == "win32" else "\x1b["  # as the system allows in a name
    (tmp_path / f"{escape}2Jb.edf").touch()
    done = cli("info", tmp_path)
    assert (done.exit_code, escape in done.output) == (1, False)
    assert "failed         1" in done.stdout


@pytest.mark.slow
def test_doctor_passes_sound_backends_and_fails_a_wrong_one(monkeypatch):
    done = cli("doctor")
    assert (done.exit_code, "largest error" in done.stdout) == (0, True)

    def wrong(x, backend):
        return x[:, 0] * 0.0 + (backend != "numpy") * 1e-3

    monkeypatch.setattr(
        diagnostics, "list_workloads", lambda: [diagnostics.Workload("planted", wrong)]
    )
    done = cli("doctor")
    assert (done.exit_code, "(planted): WRONG" in done.stdout) == (1, True)


def test_bench_covers_every_estimator_and_times_a_gpu_with_events(cupy, monkeypatch):
    assert {name.partition(":")[0] for name, _, _ in diagnostics.list_workloads()} >= set(
        ESTIMATORS
    )
    monkeypatch.setattr(
        diagnostics, "TIMED_SAMPLES", dict.fromkeys(diagnostics.TIMED_SAMPLES, 4096)
    )
    report = json.loads(cli("bench", "-ehiguchi", "--seconds=0", "--json").stdout)
    rows = {row["backend"]: row for row in report["results"]}
    assert {"cuda", "numpy"} <= set(rows)
    assert all(row["error"] < 1e-4 for row in rows.values())
    assert {"us_with_transfers", "us_without_transfers"} <= set(rows["cuda"])
    assert "absolute_increments" in rows["cuda"]["us_by_kernel"]
    assert "higuchi" in cli("bench", "-ehiguchi", "--seconds=0", "--backend=numpy").stdout


@pytest.mark.parametrize("name", main.commands)
def test_help(name):
    for words in [[name], *([name, sub] for sub in getattr(main.commands[name], "commands", []))]:
        assert "Options:" in cli(*words, "--help").stdout


def test_no_summary_of_a_command_is_cut_short():
    commands = cli("--help").stdout.partition("Commands:")[2]
    assert "methods" in commands
    assert "..." not in commands


def test_info_says_where_everything_came_from(tmp_path):
    marks = [(1, 2, "GTCS"), (5, 0, "eyes open")]
    write_edf(tmp_path / "a.edf", walks(2, 64 * 36), ["C3", "ECG"], annotations=marks)
    write_edf(tmp_path / "b.edf", walks(1, 128 * 36), rate=128)
    (tmp_path / "notes.docx").touch()
    done = cli("info", tmp_path, "--recordings")
    for line in ("annotations: 1 in 1 recording", "GTCS (1)", "eyes open (1)", "not EEG: ECG (1)"):
        assert line in done.stdout
    assert "1 that are not recordings: notes.docx" in done.stdout
    assert done.stdout.split()[-4:] == ["0.01", "128", "1", "unknown"]
    assert "different rates (64, 128 Hz)" in done.stderr
    facts = json.loads(cli("info", tmp_path, "--recordings", "--json").stdout)
    assert facts["each_recording"][0]["seizures"] == [[1, 3]]


def test_notes_of_one_kind_come_once(tmp_path):
    for i in range(3):
        path = write_edf(tmp_path / f"{i}.edf", walks(1, 64 * 9), annotations=[(1, 1, f"x{i}y")])
        path.write_bytes(path.read_bytes() + bytes(i + 2))
    notes = cli("info", tmp_path).stderr.splitlines()
    assert [note.endswith("(3 recordings)") for note in notes] == [True, True]
    assert "x0y, x1y, x2y" in notes[1]


def test_the_command_starts_before_numpy_loads():
    done = python("import sys, gpufd.__main__; print('numpy' in sys.modules, 'rse' in dir(gpufd))")
    assert done.stdout == "False True\n"


# Prints, for each helper that the command starts, whether it came before NumPy and how it ended.
WATCHING_HELPERS = """
import subprocess, sys
from gpufd.__main__ import main

class Watched(subprocess.Popen):
    def __init__(self, command, **options):
        super().__init__(command, **options)
        if "serve()" in command[-1]:
            helpers.append(("numpy" not in sys.modules, self))

helpers, subprocess.Popen = [], Watched
try:
    main()
finally:
    print([(is_early, process.returncode) for is_early, process in helpers])
"""


@pytest.mark.slow
def test_a_helper_starts_ahead_of_a_run_on_a_folder_and_never_outlives_it(tmp_path):
    write_edf(file := tmp_path / "in/a.edf", walks(2, 64 * 36))

    def helpers(inputs, output):
        done = python(WATCHING_HELPERS, "run", inputs, "-ekatz", "-o", tmp_path / output)
        return done.stdout.splitlines()[-1]

    assert helpers(file, "alone.h5") == "[]"
    assert helpers(file.parent, "helped.h5") == "[(True, 0)]"
    assert_same_results(tmp_path / "alone.h5", tmp_path / "helped.h5")
    killed = 1 if sys.platform == "win32" else -9
    assert helpers(file.parent, "helped.h5") == f"[(True, {killed})]"  # nothing is left to do
