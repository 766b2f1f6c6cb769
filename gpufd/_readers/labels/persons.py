"""The person behind a patient.

A patient has one timeline. One person may be several patients, and must then not be both in the
training set and in the test set, or count twice in a test.
"""

import re

from gpufd._readers.labels.patients import Patient, digest
from gpufd._readers.labels.recording_labels import RecordingLabels

PERSON_COLUMN = "person"  # of --participants or --pattern, in any letter case


def _is_chb21(patient: Patient) -> bool:
    """Return whether this is CHB-MIT's case chb21, even if --pattern has shortened its name."""
    has_its_name = re.fullmatch("(sub-)?chb21", patient.name, re.I) is not None
    return has_its_name or patient.code == digest("chb21")


def find_person(labels: RecordingLabels) -> str:
    """Return the name of the person that a recording is of.

    That is its value in the user's column `person`, or else its patient. CHB-MIT's case chb21 was
    recorded from the person of chb01, a year and a half later.
    """
    for column, value in labels.fields.items():
        if column.casefold() == PERSON_COLUMN and value:
            return value
    if _is_chb21(labels.patient):
        return labels.patient.name.replace("21", "01")
    return labels.patient.person
