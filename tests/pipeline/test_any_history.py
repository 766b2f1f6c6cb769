"""The rule of reruns, over random histories of files, options and interruptions."""

import os
import shutil
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from itertools import count
from pathlib import Path

import h5py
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
from gpufd._results.parts import Parts
from tests.helpers import NOON, walks, write_edf, write_lines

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


@pytest.mark.parametrize("histories", [6, pytest.param(300, marks=pytest.mark.slow)])
def test_no_history_loses_a_value_or_a_label(histories):
    run_state_machine_as_test(
        History,
        settings=settings(max_examples=histories, phases=[Phase.generate], stateful_step_count=25),
    )
