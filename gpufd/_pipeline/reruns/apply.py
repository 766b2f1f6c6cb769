"""Carries out a plan: computes what it lists, and replaces the results file in one step."""

from collections import Counter
from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

from gpufd._pipeline.dispatch import Dispatch
from gpufd._pipeline.notes import print_notes
from gpufd._pipeline.outcomes import CARRY_ON, Failed
from gpufd._pipeline.reruns.plan import RunPlan, root_after
from gpufd._pipeline.reruns.stored import Stored
from gpufd._results.assembly import Assembly
from gpufd._results.parts import Parts, UnfinishedRun
from gpufd._results.records import Description, Part, Piece, Root
from gpufd._utils.console import progress_reporter
from gpufd._utils.errors import BackendFailed, OutputError


class Applied(NamedTuple):
    """What came of a plan."""

    computed: list[str]  # the recordings' names
    failed: dict[str, str]  # the reason, by name
    notes: list[str]


class _Update:
    """One update of a results file, while it is under way.

    Each computed recording is first saved as a part, which outlives a crash. The assembly then
    copies the parts into the next version of the file.
    """

    def __init__(self, output: Path, stored: Stored, plan: RunPlan, overwrite: bool) -> None:
        """Set up the update. New part files are numbered after those of an interrupted run."""
        self._stored = stored
        self._plan = plan
        self._overwrite = overwrite
        self._parts = Parts(output)
        self._has_begun = False
        self._work = {work.entry.source.name: work for work in plan.work}
        first_number = max((part.number for part in stored.parts), default=0) + 1
        self._part_numbers = {name: number for number, name in enumerate(self._work, first_number)}

        self.assembly = Assembly(
            output, stored.keeps_file, plan.settings.state_limits, plan.changes
        )
        self.computed: dict[str, Part] = {}
        self.failed = dict(plan.failed)

    def compute(self, dispatch: Dispatch, shows_progress: bool) -> None:
        """Compute the plan's recordings, and pass each to the assembly as it ends."""
        self._begin()
        entries = [work.entry for work in self._plan.work]
        settings = self._plan.settings
        self.assembly.expect(n_groups=len(entries) * len(settings.requests))
        total_seconds = sum(entry.seconds for entry in entries)
        with (
            progress_reporter(len(entries), total_seconds, shows_progress) as advance,
            closing(dispatch.compute_all(entries, settings, self._save_part)) as outcomes,
        ):
            for outcome in outcomes:
                if isinstance(outcome, Failed):
                    self.failed[outcome.entry.source.name] = outcome.reason
                    dispatch.say(f"error: {outcome.reason}")
                else:
                    self._add_part(self._make_part(outcome.description))
                advance(outcome.entry.seconds)

    def add_unreported_parts(self) -> None:
        """Take in the recordings that were saved just as the run was stopped."""
        if not self._has_begun:
            return
        for name, number in self._part_numbers.items():
            if name not in self.computed and (part := self._parts.read(number)):
                self._add_part(part)

    def notes_on_computed(self) -> list[str]:
        """Return the plan's notes on those recordings that have been computed."""
        return [note for name in self.computed for note in self._work[name].notes]

    def finish(self, is_complete: bool) -> list[str]:
        """Replace the results file if anything has changed, and return notes on what it lacks.

        A recording that cannot be stored moves from `computed` to `failed`. The saved parts are
        then removed, unless a later run needs them to carry on.
        """
        computed = list(self.computed.values())
        root, notes = root_after(self._stored, self._plan, computed, self.failed, is_complete)
        if self._needs_writing(root):
            self._begin()
            unwritable = self.assembly.finish(root)
            self.failed |= unwritable
            for name in unwritable:
                self.computed.pop(name, None)
        elif not self._stored.keeps_file:
            notes.append("nothing was computed, so nothing was written")

        if self._overwrite and not is_complete:
            return notes  # the parts stay, since the same command carries on from those alone
        # A run that wrote nothing leaves another run's parts alone.
        if self._has_begun or not self._parts.unfinished_run():
            self.assembly.close()
            self._parts.remove()
        return notes

    def _begin(self) -> None:
        """Make the folder of parts, with the settings that a later run needs to carry on."""
        if not self._has_begun:
            plan = self._plan
            run = UnfinishedRun(plan.settings.describe(), plan.remembered, self._overwrite)
            self._parts.begin(run, keep=self._stored.parts)
            self._has_begun = True

    def _make_part(self, description: Description) -> Part:
        """Return a computed recording's part, with the number and labels that the plan gave it."""
        work = self._work[description.name]
        return Part(self._part_numbers[description.name], description, work.labels, work.extends)

    def _save_part(self, description: Description, pieces: Iterable[Piece]) -> None:
        """Write one computed recording to a part file beside the results file."""
        self._parts.write(self._make_part(description), pieces)

    def _add_part(self, part: Part) -> None:
        """Pass a saved recording on to the next version of the file, and count it as computed."""
        self.assembly.add(part)
        # This comes last. If Ctrl-C falls before it, the part is added twice, which does no harm.
        self.computed[part.description.name] = part

    def _needs_writing(self, root: Root) -> bool:
        """Return whether a file with this root would differ from the one that is stored."""
        stored = self._stored
        if self.computed or self._plan.changes:
            return True
        if not (stored.keeps_file and root.is_complete):
            return False  # there is nothing to hold, or the run was stopped before it did anything
        has_same_options = root.remembered.as_json() == stored.remembered.as_json()
        return not (stored.is_complete and root.failed == stored.failed and has_same_options)


def apply_plan(
    output: Path, stored: Stored, plan: RunPlan, dispatch: Dispatch, overwrite: bool, progress: bool
) -> Applied:
    """Compute what a plan lists, and write the results. A stopped run still writes what it has."""
    update = _Update(output, stored, plan, overwrite)
    for reason in plan.failed.values():
        dispatch.say(f"error: {reason}")

    with closing(update.assembly):
        try:
            if plan.work:
                update.compute(dispatch, progress)
        except (KeyboardInterrupt, ConnectionError, BackendFailed) as error:
            with suppress(OutputError):
                update.add_unreported_parts()
                update.finish(is_complete=False)
                if progress:  # no summary follows, and what was changed must still be said
                    print_notes(Counter(plan.notes + update.notes_on_computed()))
            if type(error) is BackendFailed:
                raise BackendFailed(f"{error}. {CARRY_ON}") from error
            raise
        already_reported = set(update.failed)
        notes = update.finish(is_complete=True)

    for name in update.failed.keys() - already_reported:
        dispatch.say(f"error: {update.failed[name]}")
    for part in (*stored.parts, *update.computed.values()):
        notes += part.description.notes
    notes += update.notes_on_computed()
    for name in update.failed:
        if name in stored.recordings:
            notes.append(f"it failed, and the results keep its earlier values: {name}")
    return Applied(list(update.computed), update.failed, plan.notes + notes)
