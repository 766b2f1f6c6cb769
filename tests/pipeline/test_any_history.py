"""The rule of reruns, over random histories of files, options and interruptions."""

import os
import re
import shutil
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, timedelta
from itertools import count
from pathlib import Path

import h5py
import mne
import numpy as np
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)

import gpufd
from gpufd._results import read
from gpufd._results.parts import Parts
from tests.helpers import NOON, cli, walks, write_edf, write_lines

SECONDS, WINDOW = 12, 2
PLACES = st.tuples(st.sampled_from(["A", "B", "B/ses"]), st.sampled_from(["rest", "task", "ses"]))
PICKS = st.integers(0, 5)


@dataclass
class Held:
    """What the results hold of one recording."""

    number: int
    values: dict
    seizures: set
    states: list
    to_onset_s: np.ndarray


class History(RuleBasedStateMachine):
    """Recording number n has channels named for n, which is how the results show whose they are."""

    def __init__(self):
        super().__init__()
        self.root = Path(tempfile.mkdtemp())
        self.output, self.table = self.root / "r.h5", self.root / "seizures.csv"
        self.numbers, self.files = count(), {}  # each path's recording
        self.cut, self.held = set(), {}

    def teardown(self):
        shutil.rmtree(self.root)

    def path(self, place):
        return self.root / "in" / place[0] / f"{place[1]}.edf"

    def pick(self, number):
        return sorted(self.files)[number % len(self.files)]

    @initialize(places=st.lists(PLACES, min_size=2, max_size=3))
    def begin(self, places):
        for place, mark in zip(places, ["bckg", "seizure", "K1"], strict=False):
            self.add(place, "P1", mark)

    @rule(
        place=PLACES,
        patient=st.sampled_from(["P1", "P2", "X"]),
        mark=st.sampled_from(["seizure", "K1", "bckg", None, "events"]),
    )
    def add(self, place, patient, mark):
        """Perhaps over another recording's file."""
        number, path = next(self.numbers), self.path(place)
        write_edf(
            path,
            walks(1, 64 * SECONDS, seed=number),
            [f"N{number}"],
            start=NOON + timedelta(seconds=20 * number),
            patient=patient,
            annotations=[(7, 2, mark)] if mark not in (None, "events") else None,
        )
        self.files[path] = number
        events = path.with_name(f"{path.stem}_events.tsv")
        events.unlink(missing_ok=True)
        if mark == "events":
            write_lines(events, ("onset", "duration", "trial_type"), (7, 2, "seizure"))

    @precondition(lambda self: self.files)
    @rule(which=PICKS, place=PLACES)
    def move_or_rename(self, which, place):
        """Its events file stays behind, and is deleted."""
        old, new = self.pick(which), self.path(place)
        new.parent.mkdir(parents=True, exist_ok=True)
        for path in (old, new):
            path.with_name(f"{path.stem}_events.tsv").unlink(missing_ok=True)
        old.replace(new)
        self.files[new] = self.files.pop(old)

    @precondition(lambda self: self.files)
    @rule(which=PICKS, share=st.sampled_from([0, 0.1, 0.35, 0.6]))
    def cut_off(self, which, share):
        path = self.pick(which)
        os.truncate(path, int(path.stat().st_size * share))
        self.cut.add(self.files[path])

    @precondition(lambda self: self.files)
    @rule(which=PICKS)
    def delete(self, which):
        self.pick(which).unlink()
        del self.files[self.pick(which)]

    @rule()
    def delete_the_table(self):
        self.table.unlink(missing_ok=True)

    @precondition(lambda self: self.files)
    @rule(
        which=PICKS,
        reach=st.sampled_from(["file", "folder", "all", "all"]),
        estimators=st.sampled_from(["katz", "katz", "petrosian", "sevcik"]),
        option=st.sampled_from([None, None, "word", "table", "channels"]),
        stop=st.sampled_from([None, None, None, KeyboardInterrupt, SystemExit]),
    )
    def run(self, which, reach, estimators, option, stop):
        """SystemExit stands for a kill, since nothing handles it."""
        path = self.pick(which)
        inputs = {"file": path, "folder": path.parent, "all": self.root / "in"}[reach]
        options = {"word": {"seizure_labels": "K1"}, "channels": {"exclude": "Q"}}.get(option, {})
        if option == "table":
            options = {
                "seizures": write_lines(self.table, "recording,onset,duration", f"{path},7,2")
            }
        write, summary = Parts.write, None

        def stopping(parts, part, pieces):
            if part.number % 2:  # so that some are finished, and some not
                write(parts, part, pieces)
            raise stop

        with pytest.MonkeyPatch.context() as patch, suppress(KeyboardInterrupt, SystemExit):
            if stop:
                patch.setattr(Parts, "write", stopping)
            try:
                summary = gpufd.run(
                    inputs, self.output, estimators=estimators, window=WINDOW, **options
                )
            except ValueError as error:
                refusals = "other settings", "is from", "lists none"
                if not any(words in str(error) for words in refusals):
                    raise
        before, self.held = self.held, self.read()
        self.check_nothing_is_lost(before, summary)
        if summary:
            asked = {n for file, n in self.files.items() if file.is_relative_to(inputs)}
            for number in asked - self.cut:
                expected = getattr(gpufd, estimators)(
                    walks(1, 64 * SECONDS, seed=number), window=64 * WINDOW
                )
                copies = [own for own in self.held.values() if own.number == number]
                assert len(copies) == 1
                np.testing.assert_allclose(copies[0].values[estimators], expected, 1e-5)

    def read(self):
        if not self.output.exists():
            return {}
        held = {}

        def collect(name, group):
            if "source" in group.attrs:
                first = next(iter(group.values()))
                held[name] = Held(
                    number=int(first["channel"].asstr()[0][1:]),
                    values={label: each["value"][:] for label, each in group.items()},
                    seizures=set(group.attrs["seizure_onset_s"]),
                    states=first["state"].asstr()[:].tolist(),
                    to_onset_s=np.nan_to_num(first["to_onset_s"][:], nan=np.inf, posinf=np.inf),
                )
                for each in group.values():
                    assert each["state"].asstr()[:].tolist() == held[name].states

        with h5py.File(self.output) as file:
            file["recordings"].visititems(collect)
        return held

    def check_nothing_is_lost(self, before, summary):
        for name, old in before.items():
            if not old.states:
                continue
            new = self.held[name]
            windows = len(new.states)
            assert new.number == old.number
            assert windows == len(old.states) or (windows and old.number in self.cut)
            for label, values in old.values.items():
                np.testing.assert_allclose(new.values[label], values[:, :windows], 1e-5)
            assert new.seizures >= old.seizures
            assert (new.to_onset_s <= old.to_onset_s[:windows] + 1e-6)[
                np.array(old.states[:windows]) != "ictal"
            ].all() or new.seizures > old.seizures
            for was, now in zip(old.states, new.states, strict=False):
                assert now == was or (was != "ictal" and now not in ("interictal", "unlabelled"))
            if summary and new.states != old.states:
                assert any(note.endswith(f": {name}") for note in summary.notes)


@dataclass
class Truth:
    """What the results must say of one recording, once they hold it."""

    group: str
    patient: str
    has_stages: bool = False  # whether a run has seen its sidecar
    onset: float = 1  # of its own mark, or of the one that a table gave it
    is_stored: bool = False


class LabelledHistory(RuleBasedStateMachine):
    """A cohort with a pattern, participants, sidecars and MNE objects, whose labels are known."""

    PATTERN = "{group}/{patient}_*"
    PATIENTS = ("p0", "p1", "p2")

    def __init__(self):
        super().__init__()
        self.root = Path(tempfile.mkdtemp())
        self.output = self.root / "r.h5"
        self.numbers = count()
        self.files = {}  # each path's recording
        self.truths = {}  # by number
        self.objects = {}  # the expected values of each MNE object, by number
        self.sites = dict.fromkeys(self.PATIENTS, "north")
        self.outdated = set()

    def teardown(self):
        shutil.rmtree(self.root)

    def pick(self, number):
        return sorted(self.files)[number % len(self.files)]

    def sidecar_of(self, path):
        return path.with_name(f"{path.stem}_events.tsv")

    def write_participants(self):
        return write_lines(self.root / "people.tsv", ("id", "site"), *self.sites.items())

    @initialize()
    def begin(self):
        self.add("p0")
        self.add("p1")
        self.run_on(self.root / "in", pattern=self.PATTERN, participants=self.write_participants())

    @rule(patient=st.sampled_from(PATIENTS))
    def add(self, patient):
        number = next(self.numbers)
        group = "cases" if patient == "p0" else "controls"
        path = self.root / f"in/{group}/{patient}_{number}.edf"
        marks = [(0, SECONDS, "lights off"), (1, 0.5, "seizure")]
        write_edf(path, walks(1, 64 * SECONDS, seed=number), [f"N{number}"], annotations=marks)
        rows = ("onset", "duration", "trial_type"), (4, 4, "N2"), (10.5, 1, "BAD_blink")
        write_lines(self.sidecar_of(path), *rows)
        self.files[path] = number
        self.truths[number] = Truth(group, patient)

    @precondition(lambda self: self.files)
    @rule(which=PICKS, takes_sidecar=st.booleans())
    def archive(self, which, takes_sidecar):
        old = self.pick(which)
        if not self.truths[self.files[old]].is_stored:
            return
        new = self.root / "in/archive" / old.name
        new.parent.mkdir(exist_ok=True)
        old.replace(new)
        if takes_sidecar and self.sidecar_of(old).exists():
            self.sidecar_of(old).replace(self.sidecar_of(new))
        self.files[new] = self.files.pop(old)

    @precondition(lambda self: self.files)
    @rule(which=PICKS)
    def delete(self, which):
        path = self.pick(which)
        path.unlink()
        del self.files[path]

    @precondition(lambda self: self.files)
    @rule(which=PICKS)
    def delete_a_sidecar(self, which):
        self.sidecar_of(self.pick(which)).unlink(missing_ok=True)

    @rule(patient=st.sampled_from(PATIENTS), site=st.sampled_from(["south", "east"]))
    def correct_the_participants(self, patient, site):
        self.sites[patient] = site
        self.write_participants()

    @precondition(lambda self: self.files)
    @rule(which=PICKS, onset=st.sampled_from([0.5, 0.75, 1.25]))
    def edit_the_table_for_one_recording(self, which, onset):
        path = self.pick(which)
        table = write_lines(self.root / "seizures.csv", "onset,duration", f"{onset},1")
        self.truths[self.files[path]].onset = onset
        self.run_on(path, seizures=table)

    @rule(which=PICKS)
    def make_values_those_of_an_earlier_revision(self, which):
        numbers = sorted(number for number, truth in self.truths.items() if truth.is_stored)
        number = numbers[which % len(numbers)]
        with h5py.File(self.output, "r+") as file:
            self.groups_in(file)[number]["lempel_ziv"].attrs["revision"] = 0
        self.outdated.add(number)
        self.check_the_note_on_revisions()

    @precondition(lambda self: self.files)
    @rule(which=PICKS, reach=st.sampled_from(["file", "folder", "all"]), typed=st.booleans())
    def run(self, which, reach, typed):
        path = self.pick(which)
        inputs = {"file": path, "folder": path.parent, "all": self.root / "in"}[reach]
        self.run_on(inputs, pattern=self.PATTERN if typed else None)

    @rule(is_epochs=st.booleans())
    def run_on_an_object(self, is_epochs):
        """All have one name and one date, and differ only in a few samples."""
        number = next(self.numbers)
        x = walks(1, 64 * SECONDS, seed=0)
        x[:, 150:190] = walks(1, 40, seed=number + 1)
        info = mne.create_info([f"N{number}"], 64, "eeg").set_meas_date(NOON.replace(tzinfo=UTC))
        if is_epochs:
            given = mne.EpochsArray(x.reshape(3, 1, -1) / 1e6, info, verbose="error")
        else:
            given = mne.io.RawArray(x / 1e6, info, verbose="error")
        self.objects[number] = gpufd.katz(x, window=64 * WINDOW)
        self.run_on(given)

    def run_on(self, inputs, **options):
        summary = gpufd.run(
            inputs, self.output, estimators="katz,lempel_ziv", window=WINDOW, **options
        )
        assert summary.failed == {}
        for path, number in self.files.items():
            if isinstance(inputs, Path) and path.is_relative_to(inputs):
                self.truths[number].is_stored = True
                self.truths[number].has_stages |= self.sidecar_of(path).exists()
                self.outdated.discard(number)
        self.check_labels_and_values()
        self.check_the_note_on_revisions()

    def groups_in(self, file):
        """Return each recording's group, by its number."""
        groups = {}
        for _, group in read.Results(file).recordings():
            number = int(group["katz/channel"].asstr()[0][1:])
            assert groups.setdefault(number, group) is group
        return groups

    def check_labels_and_values(self):
        with h5py.File(self.output) as file:
            groups = self.groups_in(file)
            for number, values in self.objects.items():
                np.testing.assert_allclose(groups[number]["katz/value"][:], values, 1e-5)
            for number, truth in self.truths.items():
                if not truth.is_stored:
                    continue
                group = groups[number]
                assert group.attrs["patient"] == truth.patient
                assert read.read_fields(group) == {
                    "group": truth.group,
                    "site": self.sites[truth.patient],
                }
                assert group.attrs["seizure_onset_s"].tolist() == [truth.onset]
                assert ("N2" in read.read_texts(group["katz/event"])) == truth.has_stages
                assert group["katz/bad"][-1] == truth.has_stages

    def check_the_note_on_revisions(self):
        said = cli("export", self.output, "-o-", "-elempel_ziv").stderr
        counts = re.findall(r"lempel_ziv of (\d+) recordings? is from an earlier revision", said)
        assert sum(map(int, counts)) == len(self.outdated)


@pytest.mark.parametrize(
    ("history", "histories"),
    [
        (History, 6),
        (LabelledHistory, 6),
        pytest.param(History, 300, marks=pytest.mark.slow),
        pytest.param(LabelledHistory, 100, marks=pytest.mark.slow),
    ],
)
def test_no_history_loses_a_value_or_a_label(history, histories):
    run_state_machine_as_test(
        history,
        settings=settings(max_examples=histories, phases=[Phase.generate], stateful_step_count=25),
    )
