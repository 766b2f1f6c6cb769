"""The tutorial's commands and Python run in order, and print what it says they do."""

import doctest
import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

import gpufd
from gpufd._cli.demo_data import write_demo_corpus
from tests.helpers import cli

pytestmark = pytest.mark.slow

TUTORIAL = (Path(__file__).parents[1] / "docs/tutorial.md").read_text("utf-8")
BLOCKS = re.findall(r"^```(\w+)\n(.*?)^```", TUTORIAL, re.M | re.S)


def run_command(line):
    program, *arguments = shlex.split(line)
    assert program == "gpufd"
    result = cli(*arguments)
    assert result.exit_code == 0, result.output
    return result.output


def check_command(block):
    """Run a block's command, and compare its output with the rest of the block."""
    command, _, expected = block.removeprefix("$ ").partition("\n")
    output = run_command(command)
    # A line of dots may stand for no lines at all.
    assert doctest.OutputChecker().check_output(
        expected.replace("...\n", "..."), output, doctest.ELLIPSIS
    ), output


def check_python(block, names):
    """Run a block as a doctest, and add the variables that it sets to `names`."""
    test = doctest.DocTestParser().get_doctest(block, names, "tutorial", None, 0)
    assert doctest.DocTestRunner().run(test, clear_globs=False).failed == 0
    names.update(test.globs)


def test_the_tutorial_runs_in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert {language for language, _ in BLOCKS} == {"bash", "console", "pycon"}
    names = {}
    for language, block in BLOCKS:
        if language == "console":
            check_command(block)
        elif language == "pycon":
            check_python(block, names)

    for name in ["demo.h5", "demo.png", "map.png", "compare/index.html", "compare/patients.csv"]:
        assert Path(name).stat().st_size > 0
    assert len(pd.read_csv("compare/left_out.csv")) == 8
    first_seizure = gpufd.read_seizures("results.h5").iloc[0]
    assert (first_seizure["onset_s"], first_seizure["offset_s"]) == (180, 228)
    higuchi = names["higuchi"]
    first_recording = higuchi[higuchi["recording"] == first_seizure["recording"]]
    medians = first_recording.pivot_table("value", "channel", "state", "median")
    assert (medians["ictal"] < medians["preictal"]).all()


def test_the_commands_for_real_data_suit_a_download(tmp_path, monkeypatch):
    """Synthetic recordings stand in, under the names and beside the other files of a download."""
    monkeypatch.chdir(tmp_path)
    chbmit = Path("physionet.org/files/chbmit/1.0.0")
    eegmat = Path("physionet.org/files/eegmat/1.0.0")
    write_demo_corpus(chbmit)
    eegmat.mkdir(parents=True)
    for number, patient in enumerate(sorted(chbmit.iterdir())):
        for task, recording in enumerate(sorted(patient.glob("*.edf")), 1):
            shutil.copy(recording, eegmat / f"Subject{number:02}_{task}.edf")
    (eegmat / "subject-info.csv").write_text("Subject,Age,Gender\nSubject00,21,F\n")
    (eegmat / "README.txt").write_text("EEG during mental arithmetic tasks\n")
    for folder in (chbmit, eegmat):
        (folder / "index.html").write_text("<html></html>\n")
        (folder / "RECORDS").write_text("a.edf\n")
        (folder / "SHA256SUMS.txt").write_text(f"{'ab' * 32} RECORDS\n")

    scripts = "".join(block for language, block in BLOCKS if language == "bash")
    for line in scripts.splitlines():
        if line.startswith("wget"):
            assert Path(line.partition("https://")[2]).is_dir()
        elif not line.startswith("pip"):
            run_command(line)

    assert set(gpufd.read_table("arithmetic.h5")["task"].astype(str)) == {"1", "2"}
    assert len(gpufd.read_seizures("chbmit.h5")) == 8
    for name in ["arithmetic/index.html", "onset.png", "detect/index.html"]:
        assert Path(name).exists()
