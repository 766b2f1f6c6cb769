"""Results cannot be spoiled by a second command, and can be added to."""

import json
import shutil
import sys

import h5py
import pytest

import gpufd
from gpufd._results.assembly import Assembly
from gpufd._results.parts import Parts
from tests.helpers import assert_same_results, cli, contents, link, wait_for, walks, write_edf


@pytest.fixture
def eeg(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate(["p1/a", "p1/b", "p2/a"]):
        write_edf(tmp_path / f"eeg/{name}.edf", walks(2, 64 * 20, seed=seed))
    return tmp_path / "eeg"


def names(path="r.h5"):
    return sorted({key.rsplit("/", 2)[0] for key in contents(path) if key.endswith("/value")})


def run(inputs, estimators="katz", **options):
    return gpufd.run(inputs, "r.h5", estimators=estimators, **options)


@pytest.mark.parametrize("how", ["folder", "file", "link", "moved", "copied", "copied away"])
def test_a_recording_is_one_however_it_is_reached(eeg, how):
    run(eeg)
    other = eeg.with_name("other")
    if how == "link":
        link(other, eeg)
    if how == "moved":
        eeg.rename(other)
    if how.startswith("copied"):
        shutil.copytree(eeg, other, copy_function=shutil.copy)
    if how == "copied away":
        shutil.rmtree(eeg)
    summary = run({"folder": eeg / "p1", "file": eeg / "p1/b.edf"}.get(how, other / "p1"))
    assert names() == ["p1/a", "p1/b", "p2/a"]
    assert summary.computed == (2 if how.startswith("copied") else 0)
    if how == "moved":
        with h5py.File("r.h5") as file:
            assert file["recordings/p1/a"].attrs["source"] == str(other / "p1/a.edf")


def test_namesakes_stay_apart(eeg):
    run(eeg / "p1")
    assert run(eeg).computed == 1
    assert names() == ["a", "b", "p2/a"]


@pytest.mark.parametrize("mistake", [["--channels=FP1-F77"], ["--window=2048"], ["--window=1min"]])
def test_a_run_that_computes_nothing_replaces_and_blocks_nothing(eeg, mistake):
    first = cli("run", eeg, "-or.h5", "-ekatz", *mistake)
    assert first.exit_code == (1 if "--channels" in mistake[0] else 0)
    assert ("2048samples" in first.stderr) == (mistake == ["--window=2048"])
    assert run(eeg).computed == 3
    shutil.copy("r.h5", "before.h5")
    done = cli("run", eeg, "-or.h5", "-ekatz", "--overwrite", *mistake)
    assert done.exit_code
    assert ("2048samples" in done.stderr) == (mistake == ["--window=2048"])
    assert_same_results("r.h5", "before.h5")
    assert run(eeg).reused == 3


@pytest.mark.skipif(sys.platform == "win32", reason="Windows will not replace an open file")
def test_open_handles_are_in_nobodys_way(eeg):
    run(eeg)
    with gpufd.open_results("r.h5"), gpufd.open_results("r.h5"), h5py.File("r.h5"):
        gpufd.plots.channel_map("r.h5")
        assert run(eeg, "higuchi").computed == 3
        with gpufd.open_results("r.h5") as tree:
            assert "higuchi" in tree["recordings/p1/a"]


@pytest.mark.parametrize("second", [["katz", "rse"], ["rse"]])
def test_one_more_estimator_is_all_that_is_computed(eeg, second, monkeypatch):
    gpufd.run(eeg, "clean.h5", estimators="katz,rse")
    run(eeg)
    computed, write = [], Parts.write

    def stopping(parts, part, pieces):
        description = part.description
        computed.extend(output.label for output in description.outputs)
        if description.name == "p2/a" and len(computed) <= 3:
            wait_for(lambda: parts.path(1).exists())
            raise KeyboardInterrupt
        write(parts, part, pieces)

    monkeypatch.setattr(Parts, "write", stopping)
    with pytest.raises(KeyboardInterrupt):
        run(eeg, second)
    assert "stopped" in cli("export", "r.h5", "-o-").stderr
    computed += ["rse"] * 3
    run(eeg, second)
    assert set(computed) == {"rse"}
    assert_same_results("r.h5", "clean.h5")


def test_an_estimator_added_for_some_recordings(eeg):
    run(eeg)
    assert any("lack higuchi" in note for note in run(eeg / "p2", "higuchi").notes)
    facts = json.loads(cli("info", "r.h5", "--json").stdout)
    assert [own["recordings"] for own in facts["estimators"].values()] == [3, 1]
    assert "12 windows" in cli("info", "r.h5", "--recordings").stdout
    assert set(gpufd.read_table("r.h5", estimator="higuchi").recording) == {"p2/a"}
    assert cli("report", "r.h5").exit_code == 0
    assert run(eeg).computed == 2


def test_what_people_type(eeg):
    typed = "-eHiguchi:8,RSE", "--window=4s", "--step=0.05min", "--preprocess=notch:20"
    assert cli("run", eeg, "-otyped.h5", *typed).exit_code == 0
    run(eeg, ["higuchi:kmax=8", "rse"], window=4, step=3, preprocess="notch:frequency=20")
    assert_same_results("typed.h5", "r.h5")


@pytest.mark.parametrize(("owner", "name"), [(Parts, "write"), (Assembly, "add")])
def test_ctrl_c_just_as_a_recording_is_moved_in_does_not_lose_it(eeg, monkeypatch, owner, name):
    def interrupted(*arguments):
        monkeypatch.setattr(owner, name, original)
        original(*arguments)
        raise KeyboardInterrupt

    original = getattr(owner, name)
    monkeypatch.setattr(owner, name, interrupted)
    with pytest.raises(KeyboardInterrupt):
        run(eeg / "p2")
    assert names() == ["a"]
