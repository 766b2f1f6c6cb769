"""Carries out a plan: computes what it lists, and replaces the results file in one step."""

from collections import Counter
from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

from gpufd._pipeline.cluster import CARRY_ON
from gpufd._pipeline.dispatch import Dispatch
from gpufd._pipeline.notes import say_notes
from gpufd._pipeline.reruns.plan import RunPlan, root_after
from gpufd._pipeline.reruns.stored import Stored
from gpufd._results.assembly import Assembly
from gpufd._results.parts import Parts, UnfinishedRun
from gpufd._results.records import Description, Part, Piece, Root
from gpufd._utils.console import progress_reporter
from gpufd._utils.errors import BackendFailed, OutputError


class Applied(NamedTuple):
    computed: list[str]  # the recordings' names
    failed: dict[str, str]
    notes: list[str]


class _Update:
    def __init__(self, output: Path, stored: Stored, plan: RunPlan, overwrite: bool) -> None:
        self.stored, self.plan, self.overwrite = stored, plan, overwrite
        self.parts = Parts(output)
        self.assembly = Assembly(
            output, stored.keeps_file, plan.settings.state_limits, plan.changes
        )
        self.work = {work.entry.source.name: work for work in plan.work}
        first = max((part.number for part in stored.parts), default=0) + 1
        self.numbers = {name: number for number, name in enumerate(self.work, first)}
        self.computed: dict[str, Part] = {}
        self.failed = dict(plan.failed)
        self.has_begun = False

    def begin(self) -> None:
        if not self.has_begun:
            run = UnfinishedRun(self.plan.settings.describe(), self.plan.remembered, self.overwrite)
            self.parts.begin(run, keep=self.stored.parts)
            self.has_begun = True

    def _part(self, description: Description) -> Part:
        work = self.work[description.name]
        return Part(self.numbers[description.name], description, work.labels, work.extends)

    def _save(self, description: Description, pieces: Iterable[Piece]) -> None:
        self.parts.write(self._part(description), pieces)

    def _take_in(self, part: Part) -> None:
        self.assembly.add(part)
        self.computed[part.description.name] = part  # last: after Ctrl-C, twice does no harm

    def compute(self, dispatch: Dispatch, shows_progress: bool) -> None:
        self.begin()
        entries, settings = [work.entry for work in self.plan.work], self.plan.settings
        self.assembly.expect(n_groups=len(entries) * len(settings.requests))
        seconds = sum(entry.seconds for entry in entries)
        with (
            progress_reporter(len(entries), seconds, shows_progress) as advance,
            closing(dispatch.outcomes(entries, settings, self._save)) as outcomes,
        ):
            for entry, outcome in outcomes:
                if isinstance(outcome, str):
                    self.failed[entry.source.name] = outcome
                    dispatch.say(f"error: {outcome}")
                else:
                    self._take_in(self._part(outcome))
                advance(entry.seconds)

    def take_in_unreported(self) -> None:
        """Recordings that ended just as the run was stopped."""
        for name, number in self.numbers.items():
            if self.has_begun and name not in self.computed and (part := self.parts.read(number)):
                self._take_in(part)

    def notes_of_computed(self) -> list[str]:
        return [note for name in self.computed for note in self.work[name].notes]

    def _is_as_stored(self, root: Root) -> bool:
        stored = self.stored
        if self.computed or self.plan.changes:
            return False
        if not (stored.keeps_file and root.is_complete):
            return True  # there is nothing to hold, or it was stopped before it did anything
        same_options = root.remembered.as_json() == stored.remembered.as_json()
        return stored.is_complete and root.failed == stored.failed and same_options

    def finish(self, is_complete: bool) -> list[str]:
        """Gives notes on what the file lacks."""
        computed = list(self.computed.values())
        root, notes = root_after(self.stored, self.plan, computed, self.failed, is_complete)
        if not self._is_as_stored(root):
            self.begin()
            unwritable = self.assembly.finish(root)
            self.failed |= unwritable
            self.computed = {n: part for n, part in self.computed.items() if n not in unwritable}
        elif not self.stored.keeps_file:
            notes.append("nothing was computed, so nothing was written")
        if self.overwrite and not is_complete:
            return notes  # the same command carries on from its parts alone
        if self.has_begun or not self.parts.unfinished_run():
            self.assembly.close()
            self.parts.remove()
        return notes


def apply_plan(
    output: Path, stored: Stored, plan: RunPlan, dispatch: Dispatch, overwrite: bool, progress: bool
) -> Applied:
    update = _Update(output, stored, plan, overwrite)
    for problem in plan.failed.values():
        dispatch.say(f"error: {problem}")
    with closing(update.assembly):
        try:
            if plan.work:
                update.compute(dispatch, progress)
        except (KeyboardInterrupt, ConnectionError, BackendFailed) as error:
            with suppress(OutputError):
                update.take_in_unreported()
                update.finish(is_complete=False)
                if progress:  # no summary follows, and what was changed must still be said
                    say_notes(Counter(plan.notes + update.notes_of_computed()))
            if type(error) is BackendFailed:
                raise BackendFailed(f"{error}. {CARRY_ON}") from error
            raise
        reported = set(update.failed)
        notes = update.finish(is_complete=True)
    for name in update.failed.keys() - reported:
        dispatch.say(f"error: {update.failed[name]}")
    for part in (*stored.parts, *update.computed.values()):
        notes += part.description.notes
    notes += update.notes_of_computed()
    kept = (name for name in update.failed if name in stored.recordings)
    notes += [f"it failed, and the results keep its earlier values: {name}" for name in kept]
    return Applied(list(update.computed), update.failed, plan.notes + notes)
