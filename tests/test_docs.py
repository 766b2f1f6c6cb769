"""The examples in the docs and docstrings run."""

import doctest
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import gpufd
from gpufd._cli.demo_data import Phase, SyntheticFile, write_patient
from tests.helpers import cli

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page].read_text("utf-8"), re.M | re.S)


def passes(text, **names):
    test = doctest.DocTestParser().get_doctest(text, names, "example", None, 0)
    return doctest.DocTestRunner().run(test).failed == 0


@pytest.mark.parametrize("name", [*gpufd.__all__, "FractalFeatures"])
def test_docstrings(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert passes(getattr(gpufd, name).__doc__, gpufd=gpufd, np=np)


def test_the_reference_lists_every_public_name():
    listed = set(re.findall(r"`(gpufd\.[\w.]+)`", PAGES["python.md"].read_text("utf-8")))
    names = {f"gpufd.{name}" for name in [*gpufd.__all__, "FractalFeatures"]}
    for module in (gpufd.plots, gpufd.signals, gpufd.studies):
        names |= {f"{module.__name__}.{name}" for name in module.__all__}
    assert listed == names - {"gpufd.__version__", "gpufd.signals"}


def test_the_docstring_of_surrogates():
    assert passes(gpufd.signals.surrogates.__doc__, gpufd=gpufd, np=np)


@pytest.mark.parametrize("page", sorted(PAGES.keys() - {"tutorial.md"}))  # see test_tutorial.py
def test_pages(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed in (1, 2):
        phases = [Phase(30), Phase(10, hurst_shift=0.3, is_seizure=True)]
        write_patient(Path(f"eeg/demo0{seed}"), [SyntheticFile(0, phases)], seed)
    gpufd.run("eeg", "results.h5")

    for table in blocks(page, "csv"):
        Path("seizures.csv").write_text(table)
    assert passes("\n".join(blocks(page, "pycon")))
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *words = shlex.split(line)
        if program == "gpufd":  # studies need whole corpora, so only their options are checked
            assert cli(*words, *["--help"] * (words[0] == "study")).exit_code == 0, line
    for code in blocks(page, "python"):
        exec(code, {})
    for preset in blocks(page, "toml"):
        Path("preset.toml").write_text(preset)
        assert gpufd.run("eeg", "preset.h5", preset="preset.toml").computed == 2


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_files(page):
    prose = re.sub(r"^```.*?^```", "", PAGES[page].read_text("utf-8"), flags=re.M | re.S)
    for target in re.findall(r"\]\((?!https://)([^)#]+)", prose):
        assert (PAGES[page].parent / target).exists()
