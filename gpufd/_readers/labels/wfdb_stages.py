"""Stages of sleep in WFDB's files of annotations, as PhysioNet's sleep databases have them."""

import math
from pathlib import Path

from gpufd._readers.formats.text_encoding import MAX_SIDECAR_BYTES
from gpufd._readers.labels import stages
from gpufd._readers.recording import Event
from gpufd._utils.checks import import_optional
from gpufd._utils.errors import BadFile

# How long a stage lasts, by the file's suffix. In the second kind it lasts until the next.
STAGE_SECONDS = {".st": stages.EPOCH_S, ".arousal": 0}
GIVE_TABLE = "give a table with the columns onset, duration and event"


def _read_notes(path: Path) -> list[tuple[float, str]]:
    """Return the time in seconds and the text of each annotation."""
    if path.stat().st_size > MAX_SIDECAR_BYTES:
        raise BadFile(path, f"it is too large to be a hypnogram: {GIVE_TABLE}")
    content = path.read_bytes()
    # The library never returns from a definition that it does not know.
    if content.count(b"## ") > any(b"## time resolution: %d" % n in content for n in range(1, 10)):
        raise BadFile(path, f"it defines more than its rate: {GIVE_TABLE}")
    try:
        wfdb = import_optional("wfdb", "mne")
    except ImportError as error:
        raise BadFile(path, str(error)) from None
    try:
        annotations = wfdb.rdann(str(path.absolute().with_suffix("")), path.suffix[1:])
    except (IndexError, OverflowError, TypeError, ValueError):
        raise BadFile(path, f"its annotations are damaged: {GIVE_TABLE}") from None
    if not annotations.fs:
        raise BadFile(path, "it states no rate: put its record's .hea file beside it")
    # Sample 0 is reserved for definitions, so the first epoch is marked at sample 1.
    onsets = [sample / annotations.fs if sample > 1 else 0.0 for sample in annotations.sample]
    return list(zip(map(float, onsets), annotations.aux_note, strict=True))


def read_stages(path: Path) -> list[Event]:
    """Read the stages, which start notes such as "2 LA", "N3" or "SLEEP-S2 30 S2 ROC-LOC"."""
    events = []
    for onset, note in _read_notes(path):
        words = note.strip("\0").split()
        if words and stages.may_be_stage(words[0]):
            events.append(Event(onset, STAGE_SECONDS[path.suffix.lower()], words[0], is_stage=True))
    if not events:
        raise BadFile(path, "it lists no stages: check that it is the right file")
    if not events[-1].duration:
        events[-1] = events[-1]._replace(duration=math.inf)
    return stages.extend_stages(events)
