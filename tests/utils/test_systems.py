"""What must come out the same on every system. .ci/platforms runs these on Windows too."""

import csv
import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gpufd
from gpufd._pipeline.compute import Computation
from gpufd._utils.system import shell_quote
from tests.helpers import cli, contents, walks, write_edf

on_windows = pytest.mark.skipif(sys.platform != "win32", reason="only Windows does this")


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def command(*words, **environment):
    """A real process whose output goes into pipes, as bytes."""
    words = [sys.executable, "-m", "gpufd", *words]
    return subprocess.run(words, input=b"", capture_output=True, env=os.environ | environment)


def save(*names):
    for seed, name in enumerate(names):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        np.save(name, walks(2, 64 * 9, seed=seed))


def exported():
    rows = csv.DictReader(io.StringIO(cli("export", "r.h5", "-o-").stdout))
    return {row["recording"] for row in rows}


def test_a_recording_named_as_a_folder_beside_it_is_kept():
    save("in/p/s.npy", "in/p/s/t.npy")
    gpufd.run("in", "r.h5", estimators="katz", rate=64)
    assert exported() == {"p/s.npy", "p/s/t"}


@pytest.mark.parametrize("order", [1, -1])
def test_a_later_run_does_not_put_one_recording_inside_another(order):
    first, second = ["p/s.npy", "p/s/t.npy"][::order]
    save(f"one/{first}", f"two/{second}")
    gpufd.run("one", "r.h5", estimators="katz", rate=64)
    with pytest.raises(ValueError, match="clashes with one that it holds"):
        gpufd.run("two", "r.h5", estimators="katz", rate=64)


def test_a_recording_that_fails_while_its_part_is_open_fails_alone(monkeypatch):
    def failing(computation, pieces=Computation.pieces):
        yield from pieces(computation)
        if computation.description.name == "b":
            raise ValueError("planted")

    monkeypatch.setattr(Computation, "pieces", failing)
    save("in/a.npy", "in/b.npy", "in/c.npy")
    summary = gpufd.run("in", "r.h5", estimators="katz", rate=64)
    assert (list(summary.failed), exported()) == (["b"], {"a", "c"})
    assert not Path("r.h5.parts").exists()


@pytest.mark.parametrize("locale", [{}, {"PYTHONIOENCODING": "cp1252"}], ids=["own", "cp1252"])
def test_any_name_goes_through_a_pipe(locale):
    save("in/Łódź.npy")
    gpufd.run("in", "r.h5", estimators="katz", rate=64)
    cli("export", "r.h5", "-o", "t.csv")
    piped = command("export", "r.h5", "-o-", **locale).stdout
    assert piped == Path("t.csv").read_bytes().removeprefix("\ufeff".encode())
    assert ("Łódź".encode() in piped, b"\r\r" in piped) == (True, False)
    listed = command("info", "r.h5", "--recordings", **locale).stdout
    assert (rb"\u0141" if locale else "Łódź".encode()) in listed


def test_a_pattern_of_channels_is_not_matched_against_files():
    write_edf(Path("ch1.edf"), walks(3, 64 * 9), ["ch1", "ch10", "ch2"])
    assert command("run", "ch1.edf", "-or.h5", "-ekatz", "--exclude", "ch1*").returncode == 0
    assert contents("r.h5")["ch1/katz/channel"].tolist() == ["ch2"]


@on_windows
def test_patterns_of_inputs_are_expanded_since_the_shell_does_not(monkeypatch):
    save("in [1]/a1.npy", "in [1]/a2.npy", "in [1]/b.npy")
    monkeypatch.setenv("USERPROFILE", str(Path.cwd()))
    assert cli("run", "~/in [1]/a*.npy", "-o", "~/r.h5", "-ekatz", "--rate=64").exit_code == 0
    assert exported() == {"a1", "a2"}
    assert cli("export", "*.h5", "-o-").exit_code == 0
    assert "no such file" in cli("info", "*.edf").stderr


@on_windows
def test_an_output_that_is_open_elsewhere_is_to_be_closed():
    save("in/a.npy")
    run = "run", "in", "-or.h5", "--rate=64"
    assert cli(*run, "-ekatz").exit_code == cli("export", "r.h5").exit_code == 0
    with Path("table.csv").open(), Path("r.h5").open():
        for done in (cli("export", "r.h5", "--overwrite"), cli(*run, "-ehiguchi")):
            assert (done.exit_code, "close it in Excel" in done.stderr) == (1, True)
            assert "space" not in done.stderr
    assert "computed 0" in cli(*run, "-ehiguchi").stdout
    assert "a/higuchi/value" in contents("r.h5")


@pytest.mark.parametrize("name", ["r.h5", "my results.h5", "a&b (1);'x'.h5", "-r.h5"])
def test_the_system_s_shell_takes_a_quoted_path_as_it_is(name):
    Path("say.py").write_text("import pathlib, sys; pathlib.Path(*sys.argv[1:]).touch()")
    line = f"{shell_quote(Path(sys.executable))} say.py {shell_quote(Path(name))}"
    subprocess.run(line, shell=True, input=b"", capture_output=True, check=True)
    assert Path(name).exists()


@on_windows
def test_a_path_that_a_shell_would_change_is_not_offered():
    assert shell_quote(Path("%PATH%.h5")) == shell_quote(Path("$HOME.h5")) == "RESULTS"
