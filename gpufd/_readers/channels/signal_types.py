"""Which signals are EEG. What the data set says comes first, then the unit, and then the name."""

import re
from collections.abc import Sequence
from functools import lru_cache

from gpufd._readers.channels import electrodes
from gpufd._readers.recording import NOT_EEG, DropKind, DropReason, Signal

DUMMY = DropReason(DropKind.DUMMY)
ONLY_NUMBERED = DropReason(DropKind.ONLY_NUMBERED)
WITHOUT_UNIT = DropReason(DropKind.WITHOUT_UNIT)

# As in "uV" or "microvolts". Any prefix will do, since the µ comes in many encodings.
VOLTAGE = re.compile(r".{0,5}v(olts?)?\.?", re.I)
# Ways to say that the unit is not known, as in "", "n/a", "a.u." or "counts".
NO_UNIT = re.compile(
    r"|[-?.]+|n/?a|none|unknown|a\.?u\.?|arbitrar.*|adu|adc|bits?|counts?|raw|1", re.I
)
MICROVOLTS_PER_UNIT = {"v": 1e6, "mv": 1e3, "milliv": 1e3, "nv": 1e-3, "nanov": 1e-3}

DUMMY_LABEL = re.compile(r"[-.]+")  # CHB-MIT separates groups of channels with "-" and "."
HEART = re.compile(r"(?<![a-z])e[ck]g", re.I)
# EDF+ puts one of these types first in a label (Kemp and Olivan 2003).
OTHER_TYPE = re.compile(r"(ERG|MEG|MCG|Light|Sound)\b|EP ", re.I)
# Whole words, which digits may follow.
OTHER_WORD = re.compile(
    r"""
    (?<![a-z])
    ( vns | loc | roc | luc | rlc | lue | rae | chin                    # other electrodes
    | status | stim? | d?trig(ger)? | events? | markers? | mkr? | annotations?
    | pho(tic|to)? | audio | mic(rophone)?                              # stimuli
    | resp(iration)? | thor(ax)? | abdo?(men)? | (air)?flow | snore     # breathing
    | s[ap]o2 | (et)?co2 | pulse | pleth? | ppg | temp | position | gsr | erg | eda
    | chest | thoracic | abdominal | ribcage | effort | nasal | cannula # sleep studies
    | ther(m(istor)?)? | pres(sure)? | ptaf | cpap | snoring | legs? | tib(ial(is)?)? | plm
    | pos | body | oxstat(us)? | oximetry | dhr | heart | beat | can | (left|right)?eyes?
    | torace | addome | flusso | posizione | ossigeno | stat            # in the CAP database
    | vth | vab | vtot | naf | phono | pcpap                            # in the DREAMS databases
    | ibi | bursts | suppr                                              # a monitor's trends
    | counter | interpolated | [ce]q | quality | impedance | validation # a headset's state
    | battery | time(stamps?)? | aux | imu
    | (acc(el(erometer)?)? | gyro?(scope)? | mag(netometer)?) [xyz]?    # motion
    )
    (?![a-z])
    """,
    re.I | re.VERBOSE,
)
WORD_START = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")  # as before the Index of "MarkerIndex"
OTHER_ORGAN = re.compile(r"e[ck]g|eog|emg", re.I)  # anywhere in a name, as in VEOGu or xEKG1
# An amplifier's spare inputs. A depth electrode may have such a name, but no scalp electrode does.
SPARE_INPUT = re.compile(r"(BIP|DC|EXT|MISC)[-_ ]?\d+")
# The same in a sleep study, whose EEG is all named with its reference.
SPARE_PSG_INPUT = re.compile(r"(X|DC)\d\d?", re.I)
# These count only as the whole name, since depth electrodes have such names too. Nihon Kohden's $
# marks an input that is not connected.
OTHER_NAME = re.compile(
    r"[ds]x1-[ds]x2|sum|hr|h\.r\.|pr|bp|osat|exg\d|dc\d+-dc|pol dc\d+|(pol )?\$\w+", re.I
)
# The AASM's names for the electrodes at the eyes. In a net of electrodes, E1 has no such reference.
EYE_CHANNEL = re.compile(r"E[12][-:_]?([MA][12]|FPZ)", re.I)
# As in "EEG2", or an electrode and a mastoid with no hyphen between them, as in C3A2.
SAYS_EEG = re.compile(r"(?<![a-z])(s?eeg|ecog)|^(fp|[fcpo])[z1-4][:/]?[am][12]$", re.I)
# These are no depth electrodes, however many of them are numbered in a row.
NEVER_CONTACTS = re.compile(r"E[CKMOX]G|[HV]EOG|AUX|TRIG(GER)?|STIM?|ACC|RESP|EVENT|MKR?|(.*_)?IMU")


def microvolts_in(unit: str) -> float:
    """Return the microvolts in one unit. It is 1 for µV in any spelling, and for other units."""
    symbol = re.sub(r"olts?$", "", unit.strip(" .").lower())
    return MICROVOLTS_PER_UNIT.get(symbol, 1)


def is_voltage(unit: str) -> bool:
    """Return whether a unit is the volt, with any prefix."""
    return VOLTAGE.fullmatch(unit.strip()) is not None


def drop_reason_for_unit(unit: str) -> DropReason | None:
    """Return the reason to drop a signal in this unit, or None if it may be EEG."""
    unit = unit.strip()
    if is_voltage(unit) or NO_UNIT.fullmatch(unit):
        return None
    return DropReason(DropKind.NOT_VOLTS, unit)


@lru_cache(maxsize=4096)  # the files of a corpus have the same labels
def names_another_signal(label: str, naming: electrodes.Naming) -> bool:
    """Return whether a label names something other than EEG, such as ECG or a trigger."""
    if OTHER_TYPE.match(label) or OTHER_NAME.fullmatch(label) or EYE_CHANNEL.fullmatch(label):
        return True
    stem = electrodes.contact_stem(label)
    # One of a row of numbered contacts is EEG, even if its stem is a word such as LOC.
    if stem in naming.contact_stems and not NEVER_CONTACTS.fullmatch(stem):
        return False
    words = WORD_START.sub(" ", label)
    return bool(OTHER_WORD.search(words) or OTHER_WORD.search(label) or OTHER_ORGAN.search(words))


@lru_cache(maxsize=4096)  # the files of a corpus have the same labels
def is_named_as_eeg(label: str) -> bool:
    """Return whether a label has the word EEG or the name of a scalp electrode."""
    last_word = re.split(r"[_ ]", label)[-1]  # as in PSG_C3
    return bool(SAYS_EEG.search(label)) or any(map(electrodes.is_on_the_scalp, (label, last_word)))


def find_drop_reasons(
    signals: Sequence[Signal], naming: electrodes.Naming
) -> list[DropReason | None]:
    """Return why each signal is left out by default, or None for one that is EEG."""
    first_electrodes = [naming.pair(signal.label)[0] for signal in signals]
    has_scalp_names = any(map(electrodes.SCALP_NAME.fullmatch, first_electrodes))
    is_psg = any(electrodes.is_against_a_mastoid(signal.label) for signal in signals)
    # The rates at which a file has EEG that it names so, and gives in volts.
    eeg_rates = {
        signal.rate for signal in signals if signal.is_in_volts and is_named_as_eeg(signal.label)
    }

    def find_reason(signal: Signal, electrode: str) -> DropReason | None:
        """Apply the first rule that fits a signal, whose label starts with this electrode."""
        if DUMMY_LABEL.fullmatch(signal.label):
            return DUMMY
        if signal.drop_reason or signal.placement:  # the data set has said what it is
            return signal.drop_reason
        if names_another_signal(signal.label, naming):
            return NOT_EEG
        if has_scalp_names and naming.scalp and SPARE_INPUT.fullmatch(electrode):
            return NOT_EEG
        if is_psg and SPARE_PSG_INPUT.fullmatch(signal.label):
            return NOT_EEG
        if has_scalp_names and electrode.isdigit():
            return ONLY_NUMBERED
        is_contact = electrodes.contact_stem(signal.label) in naming.contact_stems
        is_like_eeg = is_contact or is_named_as_eeg(signal.label)
        if eeg_rates and not signal.is_in_volts and not (is_like_eeg and signal.rate in eeg_rates):
            return WITHOUT_UNIT
        return None

    return list(map(find_reason, signals, first_electrodes))
