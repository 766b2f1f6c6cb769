import csv
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import gpufd
from gpufd._results import FORMAT_VERSION
from tests.helpers import assert_close, cli, contents, walks, write_edf

KEPT = Path(__file__).parents[1] / "data"
X = walks(2, 64 * 24)
HOSTILE = ["=1+1", "-C3", "@x", "1-2", "MAR1", "a/b", 'µ,"<b>']


def write_sample(output):
    """The job that wrote tests/data/format*.h5, started in an empty folder."""
    write_edf(Path("in/p1/a.edf"), X, annotations=[(9, 2, "seizure")])
    Path("in/p1/bad.edf").write_bytes(b"junk")
    estimators = ["higuchi", "katz:taus=2", "eigen_wavelet", "cross_wavelet", "dfa:window=99"]
    gpufd.run("in", output, estimators=estimators, window=8)


def table(results, *options):
    assert cli("export", results, "-o", "table.csv", "--overwrite", *options).exit_code == 0
    with Path("table.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["today's", *range(1, FORMAT_VERSION + 1)])
def results(request):
    if request.param != "today's":
        return KEPT / f"format{request.param}.h5"
    write_sample("r.h5")
    return Path("r.h5")


def test_every_format_opens_whole(results):
    with gpufd.open_results(results) as tree:
        own = tree["recordings/p1/a"]
        value = own["higuchi"].value.sel(channel="C2")
        assert_close(value, gpufd.higuchi(X[1], window=512), 1e-4)
        assert value.state.values.tolist() == ["preictal", "ictal", "postictal"]
        assert value.start_s.values.tolist() == [0, 8, 16]
        assert own["katz"].value.dims == ("tau", "channel", "window")
        assert own["eigen_wavelet"].value.dims == ("component", "window")
        assert own["cross_wavelet"].value.dims == ("channel", "other_channel", "window")
        assert own["dfa"].value.shape == (2, 0)
        assert tree["failed"].recording.values.tolist() == ["p1/bad"]
    assert len(table(results)) == 1 + 3 * (2 + 4 + 2 + 3)
    assert cli("report", results, "-o", "r.html").exit_code == 0


def test_todays_files_have_all_that_the_kept_one_has():
    write_sample("r.h5")
    with h5py.File("r.h5") as new, h5py.File(KEPT / f"format{FORMAT_VERSION}.h5") as old:
        names = ["/"]
        old.visit(names.append)
        for name in names:
            assert set(old[name].attrs) <= set(new[name].attrs)
            assert getattr(old[name], "shape", None) == getattr(new[name], "shape", None)


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
@pytest.mark.parametrize("engine", [None, "netcdf4", "h5netcdf"])
def test_xarray_needs_no_gpufd(results, engine):
    with xarray.open_datatree(results, engine=engine) as tree:
        assert tree.attrs["format_version"] <= FORMAT_VERSION
        group = tree["recordings/p1/a/higuchi"].load()
        assert (group.attrs["kmax"], group.channel.values.tolist()) == (10, ["C1", "C2"])
        assert group.repeats.dims == group.stderr.dims == ("channel", "window")


def test_a_newer_format_asks_for_an_upgrade():
    write_sample("r.h5")
    with h5py.File("r.h5", "r+") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    assert "upgrade" in cli("export", "r.h5").stderr


def test_export_holds_every_digit(results):
    header, *rows = table(results, "-e", "higuchi")
    assert header[:7] == ["recording", "estimator", "channel", "start_s", "end_s", "state", "value"]
    assert rows[1][:6] == ["p1/a", "higuchi", "C1", "8.0", "16.0", "ictal"]
    values = np.array([row[6] for row in rows], np.float32)
    assert (values == contents(results)["p1/a/higuchi/value"].ravel()).all()
    assert cli("export", results, "-o", "table.csv").exit_code == 2
    assert cli("export", results, "-o", results, "--overwrite").exit_code == 2


def test_names_stay_text():
    write_edf(Path("in/=cmd+x.edf"), walks(len(HOSTILE), 64 * 8), [*HOSTILE[:-1], "x"])
    raw = Path("in/=cmd+x.edf").read_bytes()
    Path("in/=cmd+x.edf").write_bytes(raw.replace(b"x" + b" " * 15, HOSTILE[-1].encode().ljust(16)))
    gpufd.run("in", "r.h5", estimators="katz")
    assert contents("r.h5")["=cmd+x/katz/channel"].tolist() == HOSTILE
    _, *rows = table("r.h5")
    assert {row[0] for row in rows} == {"'=cmd+x"}
    assert [row[2] for row in rows] == [f"'{name}" for name in HOSTILE[:5]] + HOSTILE[5:]
    assert Path("table.csv").read_bytes().startswith(b"\xef\xbb\xbf")


def test_axes_are_tied_as_hdf5_itself_would(results):
    with h5py.File(results) as file:
        group = file["recordings/p1/a/katz"]
        for dimension, name in enumerate(["tau", "channel", "window"]):
            assert group[name].is_scale
            assert group["value"].dims[dimension][0] == group[name]
            assert h5py.h5ds.is_attached(group["value"].id, group[name].id, dimension)
