"""Rewording the readers' notes and reasons changes what is shown, and nothing else."""

import json

import pytest

from tests.helpers import python, walks, write_edf, write_lines

# Imports gpufd with other words in the enums of its messages, and reports what it then does.
SCRIPT = """
import ast, json, sys
from importlib.machinery import SourceFileLoader
from pathlib import Path

folder, wording = Path(sys.argv[1]), sys.argv[2]
ENUMS = {
    "gpufd._readers.recording": "DropKind",
    "gpufd._readers.labels.fields": "FieldNote",
    "gpufd._readers.finding.search": "PassReason",
}
get_code = SourceFileLoader.get_code

def get_reworded_code(loader, module):
    if module not in ENUMS:
        return get_code(loader, module)
    tree = ast.parse(loader.get_source(module))
    (enum,) = (node for node in tree.body if getattr(node, "name", "") == ENUMS[module])
    for member in enum.body:
        if isinstance(member, ast.Assign):
            member.value = ast.Constant(f"reworded {member.targets[0].id}")
    return compile(ast.fix_missing_locations(tree), loader.path, "exec")

if wording == "reworded":
    SourceFileLoader.get_code = get_reworded_code

import mne
import numpy as np
from gpufd._pipeline.reruns import tables
from gpufd._readers.finding.catalogue import ReadSettings
from gpufd._readers.finding.inventory import take_inventory
from gpufd._readers.finding.sources import find_recordings
from gpufd._readers.formats.options import FormatOptions
from gpufd._readers.labels.fields import Participants
from gpufd._readers.labels.recording_labels import RecordingLabels

reading = ReadSettings(pattern="{a}+{b}", participants=folder / "people.csv")
inventory = take_inventory([folder / "eeg"], reading)
entry, _ = inventory.entries
path = entry.source.path

stored = RecordingLabels.from_json(entry.labels.as_json(), entry.labels.sources_as_json())
with_row = tables.with_participant(stored, path, None, Participants("", {"1": {"age": "30"}}))
with_pattern = tables.with_pattern(stored, path, "{who}_eeg")

info = mne.create_info(["C3", "C4", "STI"], 64, ["eeg", "eeg", "stim"])
info["bads"] = ["C4"]
raw = mne.io.RawArray(np.zeros((3, 64)), info, verbose="error")

try:
    find_recordings([folder / "arrays"], FormatOptions())
except ValueError as error:
    refusal = str(error)

behaviour = {
    "channels": entry.channels,
    "stored": [labels.as_json() for labels in (entry.labels, stored, with_row, with_pattern)],
    "n_notes": [len(labels.notes) for labels in (stored, with_row, with_pattern)],
    "fingerprint": find_recordings([raw], FormatOptions()).sources[0].fingerprint(),
    "refusal": refusal,
}
shown = [*entry.dropped, *stored.notes, *inventory.passed_over]
print(json.dumps({"behaviour": behaviour, "shown": shown}))
"""


def run_script(folder, wording):
    done = python(SCRIPT, folder, wording)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_reworded_messages_change_no_behaviour(tmp_path):
    pytest.importorskip("mne")
    for name in ("sub-1_eeg.edf", "sub-2_eeg.edf"):
        write_edf(tmp_path / "eeg" / name, walks(3, 640), units=["uV", "degC", "degC"])
    channels = [("C1", "EEG", "uV"), ("C2", "EEG", "uV"), ("C3", "EEG", "n/a")]
    write_lines(tmp_path / "eeg/sub-1_channels.tsv", ("name", "type", "units"), *channels)
    write_lines(tmp_path / "eeg/README.txt", "About these recordings")
    write_lines(tmp_path / "people.csv", "id,age", "sub-2,40")
    write_lines(tmp_path / "arrays/a.txt", *map(str, range(100)))

    released = run_script(tmp_path, "released")
    reworded = run_script(tmp_path, "reworded")

    kinds = ["NOT_VOLTS", "MISFIT", "NOT_LISTED", "NO_RECORDING"]
    assert reworded["shown"] == [f"reworded {kind}" for kind in kinds]
    assert reworded["behaviour"] == released["behaviour"]
    assert released["behaviour"]["channels"] == ["C1", "C2"]
    assert released["behaviour"]["n_notes"] == [2, 1, 1]
    assert "does not state its sampling rate" in released["behaviour"]["refusal"]
