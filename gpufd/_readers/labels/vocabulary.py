"""What the free text of one mark says about seizures."""

import re
from collections.abc import Sequence
from enum import Enum, auto
from functools import lru_cache

from gpufd._readers.labels.stages import PLAIN_STAGE


class Meaning(Enum):
    """What a mark says."""

    SEIZURE = auto()  # it names one
    ONSET = auto()  # of a seizure
    END = auto()  # of a seizure
    CLINICAL_END = auto()  # which gives way to the end in the EEG
    DURING = auto()  # a seizure is under way, as for its spread
    IF_LASTING = auto()  # a seizure if it has a duration, as for "absence"
    BARE_ONSET = auto()  # of a seizure, if the recording is known to have one
    BARE_END = auto()  # of a seizure, if one is under way
    LONE_END = auto()  # only a word such as "end", which may as well be the recording's
    UNCERTAIN = auto()  # it may be a seizure
    BACKGROUND = auto()  # it says that there is none
    BAD = auto()  # the signal is not to be used
    OTHER = auto()  # it is understood, and is no seizure
    UNKNOWN = auto()  # it is not understood


def _any_word(words: str) -> re.Pattern[str]:
    """Compile a pattern that matches any of these as whole words. In them, _ stands for a space."""
    alternatives = "|".join(words.split()).replace("_", " ")
    return re.compile(rf"\b(?:{alternatives})\b")


# With the codes of SzCORE (sz_foc_a, ...) and of the Temple University corpus (fnsz, ...).
SEIZURE = _any_word("""
    seizures? seiz ictal szs? (fn|gn|sp|cp|ab|tn|cn|tc|at|my)sz gtcs? fbtcs? fias? tonic_clonic
    grand_mal petit_mal convulsions? status_epilepticus
""")
QUALIFIED_ONSET = _any_word("(electrographic|electric(al)?|clinical|eeg)_ons(et)?")
# Types of seizure whose names have other uses too.
SEIZURE_TYPE = _any_word("absences?(?!_of) tonic clonic myoclonic atonic spasms?")
# Before a seizure word, these say that no seizure is meant.
NEGATING = _any_word("""
    no non(?!_(convulsive|motor|clinical|lateralizing)) not without anti pre inter peri before prior
    for history hx rule denies
""")
# Before a seizure word, these say that there was one at some other time.
FOLLOWING = _any_word("post after since")
# After a seizure word, these say that no seizure is meant.
ABOUT_SEIZURES = _any_word("""
    free medications? meds? drugs? precautions? monitoring (button_|alarm_|detector_)?test(ing)?
    (onset_)?zone focus diary log risk protocol
""")
# After a seizure word, these say that nobody has confirmed it.
BY_A_DEVICE = _any_word("button detect(or|ion|ed) alarm")
HEDGE = _any_word("""
    possibl[ey] poss probabl[ey] prob suspect(ed)? suspicious maybe questionable likely like unclear
    uncertain psychogenic pseudo non_?epileptic artifacts? artefacts? false
""")
MAY_BE_SEIZURE = _any_word("""
    events?(?=_*$) episodes? spells? auras? attacks? fits? push_?button patient_(button|event)
    anfall crise crisi crisis aanval generali[sz](es|ation) ueo eec
""")
ONSET = _any_word("onsets? ons starts? started begins? beginn(ing)?")
END = _any_word(
    "ends? ende ended offsets? off stops? stopped stopping over(?=_*$) terminat(ion|es|ed)"
)
CONTINUES = _any_word(
    "spread(s|ing)? continu(es|ing|ed) ongoing evolv(es|ing) propagat(ion|es) during"
)
# These add nothing to a word such as "end".
FILLER = _any_word("z of the event definite electrographic electrical eeg clinical signs")
BACKGROUND = _any_word("bckg background inter_?ictal")
BAD = re.compile(r"bad|art[ie]facts?\b")
# These show that a mark is about something other than a seizure.
HARMLESS = _any_word("""
    eyes? blinks? open(ed)? closed? ec eo sleep(ing)? asleep awake wake drowsy drowsiness rem nrem
    stage arousals? spindles? rest(ing)? baseline tasks? trials? blocks? stimul(us|i) stim cue
    fixation targets? response feedback tone photic flash hv hyperventilation ips hz
    medications? meds? impedances? impd calibration cal montage rec record(ing)? segment boundary
    sync(h|hronization)? video camera lights? movements? moving muscle emg ekg ecg chewing eating
    talking coughing swallow(ing)? electrodes? schedule filters? gain amplifier dc acq pause resume
    respiratory hypopno?eas? obstructive desat(uration)? snor(e|ing) supine prone plms? limb
""")
TIME_STAMP = re.compile(r"\+\d+\.\d+(;.*)?")  # as in +12.000, which converters leave behind


def is_named_bad(name: str) -> bool:
    """Return whether MNE would take a name for a bad span's, as it does any that starts so."""
    return name.lower().removeprefix("comment/").startswith("bad")


def _to_words(text: str) -> str:
    """Reduce a text to words in lower case: "SzOnset_2" becomes "sz onset"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text)
    letters = re.sub(r"[\W_\d]+", " ", spaced)
    return " ".join(letters.lower().split())


def _to_tokens(text: str) -> str:
    """Reduce a text to its runs of letters and of digits: "Code_12b" becomes "code 12 b"."""
    return " ".join(re.findall(r"[^\W\d_]+|\d+", text.casefold()))


def _end_meaning(words: str, otherwise: Meaning) -> Meaning:
    """Return CLINICAL_END if the words of an end include "clinical", or else `otherwise`."""
    return Meaning.CLINICAL_END if "clinical" in words.split() else otherwise


def _find_phase(words: str, otherwise: Meaning) -> Meaning:
    """Return the part of a seizure that the words speak of, or `otherwise` if they name none."""
    says_onset = ONSET.search(words)
    says_end = END.search(words)
    if says_end and not says_onset:
        return _end_meaning(words, Meaning.END)
    if says_onset and not says_end:
        return Meaning.ONSET
    return Meaning.DURING if CONTINUES.search(words) else otherwise


def _interpret_seizure_word(clause: str, word: re.Match[str]) -> Meaning:
    """Return what one seizure word in a clause means, by the words around it."""
    before = " ".join(clause[: word.start()].split()[-3:])
    after = clause[word.end() :].strip()
    if NEGATING.search(before) or ABOUT_SEIZURES.match(after):
        # A "non-epileptic seizure" is an event all the same, unlike "no seizure".
        return Meaning.UNCERTAIN if "epileptic" in before else Meaning.OTHER
    if FOLLOWING.search(before):
        return Meaning.UNKNOWN
    if BY_A_DEVICE.match(after) or HEDGE.search(before) or HEDGE.match(after):
        return Meaning.UNCERTAIN
    return Meaning.SEIZURE


def _is_user_label(text: str, user_labels: Sequence[str]) -> bool:
    """Return whether a whole mark or cell is a user's label, which no other word then overrules."""
    cells = {_to_tokens(cell) for cell in (text, *re.split("[;/]", text))}
    return any(_to_tokens(label) in cells for label in user_labels)


def _split_clauses(text: str, user_labels: Sequence[str]) -> list[str]:
    """Split a mark at its punctuation into words, with "seizure" in place of the user's labels."""
    clauses = [_to_words(clause) for clause in re.split(r"[,;:()/]|\. ", text)]
    for label in filter(None, map(_to_tokens, user_labels)):
        if not label.isdigit() and re.search(rf"\b{re.escape(label)}\b", _to_tokens(text)):
            phrase = re.escape(_to_words(label))
            clauses = [re.sub(rf"\b{phrase}\b", "seizure", clause) for clause in clauses]
    # BrainVision puts the type "Comment" before a mark.
    return [clause for clause in clauses if clause and clause != "comment"]


def _find_phase_of_seizure(seizure_clause: str, clauses: list[str]) -> Meaning:
    """Return which part of a seizure a mark speaks of, given the clause that names the seizure."""
    # What follows "with" or "after" only describes it. Another cell may say which end it is.
    parts = re.split(r"\b(?:with|after|then)\b", seizure_clause)
    naming_part = next(filter(SEIZURE.search, parts))
    lone_words = [clause for clause in clauses if ONSET.fullmatch(clause) or END.fullmatch(clause)]
    return _find_phase(" ".join([naming_part, *lone_words]), Meaning.SEIZURE)


@lru_cache(maxsize=4096)
def interpret_mark(text: str, user_labels: tuple[str, ...] = ()) -> Meaning:
    """Return what a mark's text means. `user_labels` are a lab's own words for a seizure."""
    if _is_user_label(text, user_labels):
        return _find_phase(_to_words(text), Meaning.SEIZURE)
    clauses = _split_clauses(text, user_labels)
    words = " ".join(clauses)

    # What the seizure words mean, each with the last clause in which one does.
    meanings = {}
    for clause in clauses:
        for word in SEIZURE.finditer(clause):
            meanings[_interpret_seizure_word(clause, word)] = clause

    if meanings and clauses[-1] in ("no", "none", "false"):  # as in "seizure: no"
        return Meaning.OTHER
    if BAD.match(words):
        may_be_seizure = Meaning.SEIZURE in meanings or Meaning.UNCERTAIN in meanings
        return Meaning.UNCERTAIN if may_be_seizure else Meaning.BAD
    is_hedged = "?" in text or any(map(HEDGE.fullmatch, clauses))
    if Meaning.SEIZURE in meanings:
        phase = _find_phase_of_seizure(meanings[Meaning.SEIZURE], clauses)
        return Meaning.UNCERTAIN if is_hedged else phase
    if Meaning.UNCERTAIN in meanings:
        return Meaning.UNCERTAIN
    if Meaning.UNKNOWN in meanings:
        return Meaning.UNKNOWN
    if BACKGROUND.fullmatch(words):
        return Meaning.BACKGROUND
    if meanings:
        return Meaning.OTHER
    return _interpret_without_seizure_word(text, words, is_hedged)


def _interpret_without_seizure_word(text: str, words: str, is_hedged: bool) -> Meaning:
    """Return the meaning of a mark such as "onset", "absence", "aura" or "eyes closed"."""
    is_harmless = HARMLESS.search(words) or PLAIN_STAGE.fullmatch(text)
    without_filler = " ".join(FILLER.sub("", words).split())
    if NEGATING.match(without_filler):
        return Meaning.UNKNOWN

    is_qualified_onset = QUALIFIED_ONSET.search(words)
    if is_qualified_onset or (re.search(r"\bons(et)?\b", words) and not is_harmless):
        if is_hedged or HEDGE.search(words):
            return Meaning.UNCERTAIN
        return Meaning.ONSET if is_qualified_onset else Meaning.BARE_ONSET
    if END.fullmatch(without_filler) or (re.search(r"\boffset\b", words) and not is_harmless):
        # A bare "end" may be the recording's. "EEG end" and "offset" say more than that.
        if words == without_filler and "offset" not in words:
            return Meaning.LONE_END
        return _end_meaning(words, Meaning.BARE_END)

    if is_harmless:
        return Meaning.OTHER
    if SEIZURE_TYPE.search(words):
        return Meaning.UNCERTAIN if is_hedged else _find_phase(words, Meaning.IF_LASTING)
    if MAY_BE_SEIZURE.search(words):
        return Meaning.UNCERTAIN
    if TIME_STAMP.fullmatch(text) or BACKGROUND.search(words):
        return Meaning.OTHER
    return Meaning.UNKNOWN
