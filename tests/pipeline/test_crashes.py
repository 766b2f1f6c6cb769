"""Real processes, stopped in the middle."""

import os
import re
import signal
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

from gpufd._results import assembly, helper
from gpufd._results.guarded_file import GuardedFile
from gpufd._results.records import Root
from gpufd._utils.system import IS_WINDOWS
from tests.helpers import (
    assert_same_results,
    cli,
    contents,
    finish,
    python,
    start_gpufd,
    wait_for,
    walks,
    write_edf,
)
from tests.pipeline.conftest import N_RECORDINGS, make_holding_environment

KILLED = 9 if IS_WINDOWS else -9  # the status of a process that os.kill(pid, 9) has ended
OWN_TERMINAL = {"start_new_session": True}
if IS_WINDOWS:
    OWN_TERMINAL = {"creationflags": subprocess.CREATE_NO_WINDOW}  # a console that nobody sees

# Only a process of the same console can send it Ctrl-C, so on Windows the run does when told to.
AT_A_TERMINAL = """
import ctypes, os, signal, sys, threading, time
from gpufd._cli import main
from gpufd._results.assembly import Assembly

def send_when_told():
    while not os.path.exists(os.environ["GATE"] + ".ctrl-c"):
        time.sleep(0.01)
    os.kill(0, signal.CTRL_C_EVENT)

def finish(self, root, finish=Assembly.finish):
    unwritable = finish(self, root)
    if self._helper is None or self._helper.process.returncode:
        print("finished without a writer's process")
    return unwritable

Assembly.finish = finish
signal.signal(signal.SIGINT, signal.default_int_handler)
if sys.platform == "win32":
    ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)
    threading.Thread(target=send_when_told, daemon=True).start()
main()
"""


def parts(output):
    return list(output.parent.glob(f"{output.name}.parts/*.part"))


def stuck_after(count, command, output):
    """A run that has finished this many recordings, and waits for a file named `gate`."""
    environment = make_holding_environment(count, output.with_name("gate"))
    command = [sys.executable, "-c", AT_A_TERMINAL, *map(str, command)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    process = subprocess.Popen(command, env=environment, text=True, **pipes, **OWN_TERMINAL)
    wait_for(lambda: len(parts(output)) == count)
    return process


def press_ctrl_c(process, output):
    """As a terminal does, to every process of the run that has not left its group."""
    if IS_WINDOWS:
        output.with_name("gate.ctrl-c").touch()
    else:
        os.killpg(process.pid, signal.SIGINT)


def carry_on(job, output):
    """The number of recordings that had been kept."""
    done = cli(*job.command(output))
    assert done.exit_code == 0
    assert_same_results(output, job.clean)
    assert not output.with_name(f"{output.name}.parts").exists()
    return N_RECORDINGS - int(re.search(r"computed (\d+)", done.stdout)[1])


def test_ctrl_c_leaves_a_file_that_opens(job, tmp_path):
    output = tmp_path / "r.h5"
    process = stuck_after(3, job.command(output), output)
    press_ctrl_c(process, output)
    status, said = finish(process)
    assert (status, "Traceback" in said) == (130, False)
    kept = sum(name.endswith("value") for name in contents(output))
    assert kept == carry_on(job, output) == 3


def test_sigkill_again_and_again(job, tmp_path):
    output = tmp_path / "r.h5"
    for kept in (2, 5):
        process = stuck_after(kept, job.command(output), output)
        os.kill(process.pid, 9)
        assert finish(process)[0] == KILLED
    assert "was made with other settings" in cli(*job.command(output), "--window=4").stderr
    assert carry_on(job, output) == kept


DIE_AT = """
import os, sys
from gpufd._cli import main

event, ending, output = sys.argv[1:4]

def watch(name, arguments):
    if name == event and any(str(each).endswith(ending) for each in arguments[:2]):
        os.kill(os.getpid(), 9)

sys.addaudithook(watch)
main(sys.argv[3:])
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("event", "ending"),
    [
        ("os.rename", "settings.json"),
        ("os.rename", ".part"),
        ("open", "results.tmp"),
        ("os.rename", "r.h5"),
        ("os.remove", ".part"),
        ("os.remove", "settings.json"),
    ],
)
def test_sigkill_at_each_step_of_updating_a_file(job, tmp_path, event, ending):
    output = tmp_path / "r.h5"
    quick = [*job.command(output)[:-2], "-ekatz"]
    cli("run", job.folder / "0.edf", *quick[2:])
    before = contents(output)["0/katz/value"]
    killed = python(DIE_AT, event, ending, *quick)
    assert killed.returncode == KILLED, killed.stderr
    assert (contents(output)["0/katz/value"] == before).all()
    assert cli(*quick).exit_code == cli(*quick, "-o", tmp_path / "clean.h5").exit_code == 0
    assert_same_results(output, tmp_path / "clean.h5")


def run_with_small_files(max_bytes, *arguments):
    """Return the status and output of a command that cannot write a larger file."""
    resource = pytest.importorskip("resource", reason="Windows cannot limit a file's size")

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (max_bytes, max_bytes))

    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}  # which would be cut short too
    return finish(start_gpufd(*arguments, preexec_fn=limit, env=environment))


@pytest.mark.slow
@pytest.mark.parametrize(("most_bytes", "kept"), [(1000, 0), (20_000, N_RECORDINGS)])
def test_a_full_disk(job, tmp_path, most_bytes, kept):
    output = tmp_path / "r.h5"
    with_helper = "-ekatz:window=999"  # enough groups for a writer's process, and no more values
    status, said = run_with_small_files(most_bytes, *job.command(output), with_helper)
    assert (status, "Traceback" in said, output.exists()) == (1, False, False)
    assert "free some space, and run the same command again" in said
    again = cli(*job.command(output), with_helper)
    assert f"computed {N_RECORDINGS - kept} recordings" in again.stdout
    assert not parts(output)
    found = contents(output)
    np.testing.assert_equal({key: found[key] for key in contents(job.clean)}, contents(job.clean))


@pytest.mark.slow
@pytest.mark.parametrize("most_bytes", [20_000, 51_200, 102_400, 200_000])
def test_a_disk_that_fills_while_annotated_recordings_are_assembled(tmp_path, most_bytes):
    marks = [(0, 100, "rest"), (120, 10, "seizure")]
    for number in range(12):
        write_edf(tmp_path / f"in/{number}.edf", walks(4, 64 * 200), annotations=marks)
    command = "run", tmp_path / "in", "-o", tmp_path / "r.h5", "-ehiguchi", "--window=2"
    status, said = run_with_small_files(most_bytes, *command)
    assert (status, "Traceback" in said) == (1, False)
    assert "free some space, and run the same command again" in said
    assert "computed 0 recordings" in cli(*command).stdout


def test_what_a_full_disk_refused_is_read_back(tmp_path):
    with GuardedFile(tmp_path / "file", "w+") as file:
        file.write(b"abcdef")
        file.error = OSError("full")
        file.seek(4)
        file.write(b"1234")
        file.write(b"56")
        file.seek(7)
        file.write(b"X")
        file.seek(2)
        file.readinto(buffer := bytearray(b"?" * 9))
    assert buffer == b"cd123X56\0"
    assert (tmp_path / "file").read_bytes() == b"abcdef"


@pytest.mark.skipif(sys.platform != "linux", reason="needs LD_PRELOAD")
@pytest.mark.slow
@pytest.mark.parametrize("error", ["ENOSYS", "ENOLCK", "EOPNOTSUPP"])
def test_a_disk_without_flock(job, tmp_path, monkeypatch, error):
    source, library = tmp_path / "no_flock.cpp", tmp_path / "no_flock.so"
    source.write_text(
        f'#include <cerrno>\nextern "C" int flock(int, int) {{ errno = {error}; return -1; }}'
    )
    subprocess.run(["g++", "-shared", "-fPIC", source, "-o", library], check=True)
    monkeypatch.setenv("LD_PRELOAD", str(library))
    output, marker = tmp_path / "r.h5", tmp_path / ".r.h5.running"

    first = stuck_after(1, job.command(output), output)
    status, said = finish(start_gpufd(*job.command(output)))
    assert (status, f"delete {marker}" in said) == (2, True)
    (tmp_path / "gate").touch()
    status, said = finish(first)
    assert (status, "note: the output's disk cannot lock files" in said) == (0, True)
    assert not marker.exists()
    assert_same_results(output, job.clean)

    script = "import gpufd, sys; gpufd.open_results(sys.argv[1])['recordings/0/higuchi'].load()"
    opened = python(script, output)
    assert opened.returncode == 0, opened.stderr


# In the writer's process, the system refuses every write from the nth on, until one has failed.
FULL_FOR_A_MOMENT = """
import itertools, os, pathlib, resource, sys
if "serve()" in " ".join(sys.orig_argv):
    from gpufd._results.guarded_file import GuardedFile
    calls, original = itertools.count(1), GuardedFile.write

    def refused_once(shield, data):
        if next(calls) != int(os.environ["NTH"]):
            return original(shield, data)
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
        try:
            return original(shield, data)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
            pathlib.Path(os.environ["REFUSED"]).touch()

    GuardedFile.write = refused_once
"""


@pytest.mark.slow
@pytest.mark.parametrize("nth", [1, 2, 7, 40, 150])
def test_a_disk_that_is_full_for_a_moment(job, tmp_path, monkeypatch, nth):
    pytest.importorskip("resource", reason="Windows cannot limit a file's size")
    (tmp_path / "sitecustomize.py").write_text(FULL_FOR_A_MOMENT)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setenv("NTH", str(nth))
    monkeypatch.setenv("REFUSED", str(tmp_path / "refused"))
    monkeypatch.setattr(helper, "MIN_GROUPS", 1)
    assert carry_on(job, tmp_path / "r.h5") == 0
    assert (tmp_path / "refused").exists()


def test_ctrl_c_inside_a_write_commits_nothing_damaged(job, tmp_path, monkeypatch):
    def interrupted(shield, data):
        monkeypatch.undo()
        signal.raise_signal(signal.SIGINT)
        return shield.write(data)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setattr(GuardedFile, "write", interrupted)
    try:
        assert cli(*job.command(tmp_path / "r.h5")).exit_code == 130
    finally:
        signal.signal(signal.SIGINT, handler)
    assert carry_on(job, tmp_path / "r.h5") == N_RECORDINGS


def test_a_second_run_is_turned_away(job, tmp_path):
    output = tmp_path / "r.h5"
    first = stuck_after(1, job.command(output), output)
    second = cli(*job.command(output), "--overwrite")
    (tmp_path / "gate").touch()
    assert (second.exit_code, "another run is writing" in second.stderr) == (2, True)
    assert finish(first)[0] == 0
    assert_same_results(output, job.clean)


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["none", "killed", "killed unseen", "absent"])
def test_the_writer_s_process_changes_nothing_and_may_fail(
    job, tmp_path, monkeypatch, fault, request
):
    if fault == "killed unseen":  # the system then keeps no exit status, and Python makes up a 0
        if IS_WINDOWS:
            pytest.skip("Windows has no SIGCHLD")
        request.addfinalizer(
            partial(signal.signal, signal.SIGCHLD, signal.getsignal(signal.SIGCHLD))
        )
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    assembled_here, assemble, add = [], assembly._assemble, assembly.Assembly.add

    def add_and_kill(self, change):
        if self._helper and "killed" in fault and isinstance(change, Root):
            wait_for(lambda: list(tmp_path.glob("*/*.results.tmp")))
            self._helper.send = lambda _: None  # so that no broken pipe gives it away
            self._helper.process.kill()
        add(self, change)

    monkeypatch.setattr(helper, "MIN_GROUPS", 1)
    monkeypatch.setattr(assembly.Assembly, "add", add_and_kill)
    monkeypatch.setattr(assembly, "_assemble", lambda *a: assembled_here.append(a) or assemble(*a))
    if fault == "absent":
        monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    assert carry_on(job, tmp_path / "r.h5") == 0
    assert len(assembled_here) == (fault != "none")


@pytest.mark.slow
@pytest.mark.parametrize("stop", ["Ctrl-C", "kill"])
def test_stopping_a_run_that_has_a_writer_s_process(job, tmp_path, stop):
    command = *job.command(output := tmp_path / "r.h5"), "-ekatz"
    process = stuck_after(3, command, output)
    wait_for(lambda: list(tmp_path.glob("*/*.results.tmp")))
    if stop == "kill":
        process.kill()
    else:
        press_ctrl_c(process, output)
    _, said = finish(process)
    assert output.exists() == (stop == "Ctrl-C")
    assert "without a writer's process" not in said
    wait_for(lambda: not list(tmp_path.glob("*/*.results.tmp")))  # an orphan tidies up
    assert cli(*command).exit_code == 0
    np.testing.assert_equal(
        contents(output)["7/higuchi/value"], contents(job.clean)["7/higuchi/value"]
    )
