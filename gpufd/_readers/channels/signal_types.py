"""Which signals are EEG. What the data set says comes first, then the unit, and then the name."""

import re
from collections.abc import Sequence

from gpufd._readers.channels import electrodes
from gpufd._readers.recording import NOT_EEG, Signal

DUMMIES = "dummies"

VOLTAGE = re.compile(r".{0,5}v(olts?)?\.?", re.I)  # the µ comes in many encodings
NO_UNIT = re.compile(
    r"|[-?.]+|n/?a|none|unknown|a\.?u\.?|arbitrar.*|adu|adc|bits?|counts?|raw|1", re.I
)
MICROVOLTS = {"v": 1e6, "mv": 1e3, "milliv": 1e3, "nv": 1e-3, "nanov": 1e-3}

HEART = re.compile(r"(?<![a-z])e[ck]g", re.I)
# EDF+ puts one of these types first in a label (Kemp and Olivan 2003).
OTHER_TYPE = re.compile(r"(ERG|MEG|MCG|Light|Sound)\b|EP ", re.I)
# Whole words, which digits may follow. In "MarkerIndex", a capital starts a word.
OTHER_WORD = re.compile(
    r"(?<![a-z])(vns|loc|roc|luc|rlc|lue|rae|chin|status|stim?|d?trig(ger)?|events?|markers?|mkr?|"
    r"annotations?|pho(tic|to)?|audio|mic(rophone)?|resp(iration)?|thor(ax)?|abdo?(men)?|"
    r"(air)?flow|snore|s[ap]o2|(et)?co2|pulse|pleth?|ppg|temp|position|ibi|bursts|suppr|gsr|erg|eda|"
    r"counter|interpolated|[ce]q|quality|impedance|validation|battery|time(stamps?)?|aux|"
    r"(acc(el(erometer)?)?|gyro?(scope)?|mag(netometer)?)[xyz]?)(?![a-z])",
    re.I,
)
OTHER_ORGAN = re.compile(r"e[ck]g|eog|emg", re.I)  # anywhere in a name, as in VEOGu or xEKG1
# An amplifier's spare inputs. A depth electrode may have such a name, and a scalp electrode not.
SPARE_INPUT = re.compile(r"(BIP|DC|EXT|MISC)[-_ ]?\d+")
# Only as the whole name, since depth electrodes have such names too. Nihon Kohden's $ marks an
# input that is not connected.
OTHER_NAME = re.compile(r"hr|h\.r\.|pr|bp|osat|beat|exg\d|dc\d+-dc|pol dc\d+|(pol )?\$\w+", re.I)
# These stay other organs however many are numbered in a row.
NEVER_ELECTRODES = re.compile(r"E[CKMOX]G|[HV]EOG|AUX|TRIG(GER)?|STIM?|ACC|RESP|EVENT|MKR?")


def is_dummy(label: str) -> bool:
    return re.fullmatch(r"[-.]+", label) is not None


def microvolts_in(unit: str) -> float:
    """A signal with no unit, or in µV however that is spelled, stays as it is."""
    return MICROVOLTS.get(re.sub(r"olts?$", "", unit.strip(" .").lower()), 1)


def unfit_unit(unit: str) -> str:
    """Why a signal in this unit is no EEG, if it is not."""
    unit = unit.strip()
    return "" if VOLTAGE.fullmatch(unit) or NO_UNIT.fullmatch(unit) else f"in {unit}, not volts"


def reasons(signals: Sequence[Signal], naming: electrodes.Naming) -> list[str]:
    """For each signal, why it is left out by default. Empty for EEG."""
    firsts = [naming.pair(signal.label)[0] for signal in signals]
    has_names = any(map(electrodes.SCALP_NAME.fullmatch, firsts))

    def reason(signal: Signal, first: str) -> str:
        if is_dummy(signal.label):
            return DUMMIES
        if signal.unfit or signal.kind:
            return signal.unfit
        stem = electrodes.electrode_of(signal.label)
        is_contact = stem in naming.electrodes and not NEVER_ELECTRODES.fullmatch(stem)
        if OTHER_TYPE.match(signal.label) or OTHER_NAME.fullmatch(signal.label):
            return NOT_EEG
        words = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", signal.label)
        is_other = OTHER_WORD.search(words) or OTHER_WORD.search(signal.label)
        if (is_other or OTHER_ORGAN.search(words)) and not is_contact:
            return NOT_EEG
        if has_names and naming.scalp and SPARE_INPUT.fullmatch(first):
            return NOT_EEG
        return "only numbered, beside named electrodes" if first.isdigit() and has_names else ""

    return list(map(reason, signals, firsts))
