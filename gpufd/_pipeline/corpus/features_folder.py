"""The results files that a study computes for itself, in its folder features/."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from pathlib import Path

from gpufd._pipeline import job
from gpufd._pipeline.reruns.stored import OutputClash
from gpufd._pipeline.settings import Settings
from gpufd._readers.finding.sources import FoundInputs, Source
from gpufd._readers.labels.recording_labels import RecordingLabels
from gpufd._results import read
from gpufd._utils.errors import BadFile


@dataclass(frozen=True)
class FeaturesFolder:
    """Runs a study's jobs into a folder.

    A file there that holds something else is replaced only with `overwrite`, and never if it is
    one of the study's inputs. Otherwise the values go into another beside it.
    """

    path: Path
    execution: job.Execution
    overwrite: bool
    inputs: Sequence[Path]  # the results files that the study was given

    def compute(
        self,
        name: str,
        sources: list[Source],
        settings: Settings,
        labels: Mapping[str, RecordingLabels],
    ) -> job.FinishedRun:
        """Bring a file of about this name up to date with these recordings and their labels."""
        carry_out = partial(
            job.update_results,
            FoundInputs(sources, {}),
            execution=self.execution,
            relabel=True,
            known_labels={source.name: labels[source.name] for source in sources},
        )
        for path in self._paths_to_try(name):
            with suppress(OutputClash):
                return carry_out(path, _with_stored_state_limits(settings, path))
            if self.overwrite:
                return carry_out(path, settings, overwrite=True)
        raise AssertionError("there is always another name")

    def _paths_to_try(self, name: str) -> Iterator[Path]:
        """Yield NAME.h5, NAME_2.h5 and so on, but for the study's inputs."""
        for number in count(1):
            path = self.path / (f"{name}.h5" if number == 1 else f"{name}_{number}.h5")
            is_an_input = path.exists() and any(map(path.samefile, self.inputs))
            if not is_an_input:
                yield path


def _with_stored_state_limits(settings: Settings, path: Path) -> Settings:
    """Return the settings with the limits of states that a file has, since they change no value."""
    with suppress(BadFile), read.open_for_reading(path) as results:
        return replace(settings, state_limits=Settings.from_results(results).state_limits)
    return settings
