"""Sleep scorings in XML, as Compumedics Profusion and the National Sleep Research Resource have."""

import re
from pathlib import Path
from xml.etree import ElementTree

from gpufd._readers.formats.text_encoding import read_sidecar_lines
from gpufd._readers.labels.stages import EPOCH_S
from gpufd._readers.recording import Event
from gpufd._readers.sidecars import tsv
from gpufd._utils.errors import BadFile

ROOT_TAG = re.compile(r"<(PSGAnnotation|CMPStudyConfig)\b")
# Both formats define these codes.
STAGE_NAMES = {
    "0": "W",
    "1": "N1",
    "2": "N2",
    "3": "N3",
    "4": "N4",
    "5": "REM",
    "6": "Movement",
    "9": "Unscored",
}
NO_EVENT = "Recording Start Time"


def _find_text(element: ElementTree.Element, tag: str) -> str:
    return (element.findtext(tag) or "").strip()


def _parse_seconds(path: Path, element: ElementTree.Element, tag: str, default: str = "?") -> float:
    """Parse a child element that holds seconds. With no `default`, it must be there."""
    text = _find_text(element, tag) or default
    try:
        seconds = tsv.parse_seconds(path, 0, text)
    except BadFile:
        seconds = -1
    if not seconds >= 0:
        raise BadFile(path, f"a {tag} reads {text[:40]!r} where seconds should be: correct it")
    return seconds


def _parse_event(path: Path, element: ElementTree.Element) -> Event:
    """Parse a ScoredEvent, whose concept is like "Stage 2 sleep|2" or "Hypopnea|Hypopnea"."""
    concept = _find_text(element, "EventConcept") or _find_text(element, "Name")
    name, _, code = concept.partition("|")
    is_stage = _find_text(element, "EventType").lower().startswith("stages")
    channel = _find_text(element, "SignalLocation") or _find_text(element, "Input")
    return Event(
        onset=_parse_seconds(path, element, "Start"),
        duration=_parse_seconds(path, element, "Duration", default="0"),
        text=STAGE_NAMES.get(code, name) if is_stage else name,
        channels=(channel,) if channel else (),
        is_stage=is_stage,
    )


def read_scoring(path: Path) -> list[Event]:
    """Read the stages and the scored events of a file."""
    text = "\n".join(read_sidecar_lines(path))
    start = ROOT_TAG.search(text)  # what comes before it could only declare entities
    if not start:
        problem = "it is neither Profusion's XML nor the NSRR's"
        raise BadFile(path, f"{problem}: give a table with the columns onset, duration and event")
    try:
        root = ElementTree.fromstring(text[start.start() :])
    except ElementTree.ParseError as error:
        raise BadFile(path, f"its XML is damaged ({error}): export it again") from None

    events = [_parse_event(path, element) for element in root.iter("ScoredEvent")]
    epoch_s = _parse_seconds(path, root, "EpochLength", default=str(EPOCH_S))
    for number, element in enumerate(root.iter("SleepStage")):
        code = (element.text or "").strip()
        events.append(Event(number * epoch_s, epoch_s, STAGE_NAMES.get(code, code), is_stage=True))
    return [event for event in events if event.text != NO_EVENT]
