"""What the free text of one mark says about seizures."""

import re
from collections.abc import Sequence
from enum import Enum, auto
from functools import lru_cache


class Meaning(Enum):
    SEIZURE = auto()  # names one
    ONSET = auto()
    END = auto()
    CLINICAL_END = auto()  # which gives way to the end in the EEG
    DURING = auto()  # such as its spread
    IF_LASTING = auto()  # a seizure if it has a duration, as for "absence"
    BARE_ONSET = auto()  # of a seizure, if the recording is known to have one
    BARE_END = auto()  # of a seizure, if one is under way
    LAST_WORD = auto()  # a lone "end", which may as well be the recording's
    DOUBT = auto()  # may be a seizure
    BACKGROUND = auto()  # says that there is none
    BAD = auto()  # the signal is not to be used
    OTHER = auto()  # is understood, and is no seizure
    UNKNOWN = auto()


def _any(words: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{'|'.join(words.split()).replace('_', ' ')})\b")


# With the codes of SzCORE (sz_foc_a, ...) and of the Temple University corpus (fnsz, ...).
SEIZURE = _any("""
    seizures? seiz ictal szs? (fn|gn|sp|cp|ab|tn|cn|tc|at|my)sz gtcs? fbtcs? fias? tonic_clonic
    grand_mal petit_mal convulsions? status_epilepticus
""")
IN_THE_EEG = _any("(electrographic|electric(al)?|clinical|eeg)_ons(et)?")
WEAK = _any("absences?(?!_of) tonic clonic myoclonic atonic spasms?")
NEGATING = _any("""
    no non(?!_(convulsive|motor|clinical|lateralizing)) not without anti pre inter peri before prior
    for history hx rule denies
""")
FOLLOWING = _any("post after since")
ABOUT_SEIZURES = _any("""
    free medications? meds? drugs? precautions? monitoring (button_|alarm_|detector_)?test(ing)?
    (onset_)?zone focus diary log risk protocol
""")
BY_A_DEVICE = _any("button detect(or|ion|ed) alarm")
HEDGE = _any("""
    possibl[ey] poss probabl[ey] prob suspect(ed)? suspicious maybe questionable likely like unclear
    uncertain psychogenic pseudo non_?epileptic artifacts? artefacts? false
""")
MAY_BE_ONE = _any("""
    events?(?=_*$) episodes? spells? auras? attacks? fits? push_?button patient_(button|event)
    anfall crise crisi crisis aanval generali[sz](es|ation) ueo eec
""")
ONSET = _any("onsets? ons starts? started begins? beginn(ing)?")
END = _any("ends? ende ended offsets? off stops? stopped stopping over(?=_*$) terminat(ion|es|ed)")
CONTINUES = _any("spread(s|ing)? continu(es|ing|ed) ongoing evolv(es|ing) propagat(ion|es) during")
FILLER = _any("z of the event definite electrographic electrical eeg clinical signs")
BACKGROUND = _any("bckg background inter_?ictal")
BAD = re.compile(r"bad\b|art[ie]facts?\b")
HARMLESS = _any("""
    eyes? blinks? open(ed)? closed? ec eo sleep(ing)? asleep awake wake drowsy drowsiness rem nrem
    stage arousals? spindles? rest(ing)? baseline tasks? trials? blocks? stimul(us|i) stim cue
    fixation targets? response feedback tone photic flash hv hyperventilation ips hz
    medications? meds? impedances? impd calibration cal montage rec record(ing)? segment boundary
    sync(h|hronization)? video camera lights? movements? moving muscle emg ekg ecg chewing eating
    talking coughing swallow(ing)? electrodes? schedule filters? gain amplifier dc acq pause resume
""")


def _words(text: str) -> str:
    return " ".join(
        re.sub(r"[\W_\d]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text)).lower().split()
    )


def _tokens(text: str) -> str:
    return " ".join(re.findall(r"[^\W\d_]+|\d+", text.casefold()))


def _phase(words: str, otherwise: Meaning) -> Meaning:
    if END.search(words) and not ONSET.search(words):
        return Meaning.CLINICAL_END if "clinical" in words.split() else Meaning.END
    if ONSET.search(words) and not END.search(words):
        return Meaning.ONSET
    return Meaning.DURING if CONTINUES.search(words) else otherwise


def _of_the_word(clause: str, found: re.Match[str]) -> Meaning:
    """What one seizure word means, by its neighbours."""
    before, after = " ".join(clause[: found.start()].split()[-3:]), clause[found.end() :].strip()
    if NEGATING.search(before) or ABOUT_SEIZURES.match(after):
        return Meaning.DOUBT if "epileptic" in before else Meaning.OTHER
    if FOLLOWING.search(before):  # so there was one, somewhere
        return Meaning.UNKNOWN
    if BY_A_DEVICE.match(after) or HEDGE.search(before) or HEDGE.match(after):
        return Meaning.DOUBT
    return Meaning.SEIZURE


def _named_by_user(text: str, labels: Sequence[str]) -> bool:
    """As a whole mark or cell, which no other word then overrules."""
    cells = {_tokens(cell) for cell in (text, *re.split("[;/]", text))}
    return any(_tokens(label) in cells for label in labels)


@lru_cache(maxsize=4096)
def meaning(text: str, labels: tuple[str, ...] = ()) -> Meaning:
    """`labels` are a lab's own words for a seizure."""
    clauses = [_words(clause) for clause in re.split(r"[,;:()/]|\. ", text)]
    if _named_by_user(text, labels):
        return _phase(_words(text), Meaning.SEIZURE)
    for label in filter(None, map(_tokens, labels)):
        if not label.isdigit() and re.search(rf"\b{re.escape(label)}\b", _tokens(text)):
            phrase = re.escape(_words(label))
            clauses = [re.sub(rf"\b{phrase}\b", "seizure", clause) for clause in clauses]
    clauses = [clause for clause in clauses if clause and clause != "comment"]  # BrainVision's type
    words = " ".join(clauses)

    senses = {_of_the_word(c, found): c for c in clauses for found in SEIZURE.finditer(c)}
    if senses and clauses[-1] in ("no", "none", "false"):
        return Meaning.OTHER
    if BAD.match(words):
        return Meaning.DOUBT if {Meaning.SEIZURE, Meaning.DOUBT} & set(senses) else Meaning.BAD
    is_hedged = "?" in text or any(HEDGE.fullmatch(clause) for clause in clauses)
    if Meaning.SEIZURE in senses:
        # What follows "with" or "after" describes it. Another cell may say which end it is.
        own = re.split(r"\b(?:with|after|then)\b", senses[Meaning.SEIZURE])
        alone = [clause for clause in clauses if ONSET.fullmatch(clause) or END.fullmatch(clause)]
        said = " ".join([next(each for each in own if SEIZURE.search(each)), *alone])
        return Meaning.DOUBT if is_hedged else _phase(said, Meaning.SEIZURE)
    if Meaning.DOUBT in senses or Meaning.UNKNOWN in senses:
        return Meaning.DOUBT if Meaning.DOUBT in senses else Meaning.UNKNOWN
    if BACKGROUND.fullmatch(words):
        return Meaning.BACKGROUND
    return Meaning.OTHER if senses else _without_a_seizure_word(text, words, is_hedged)


def _without_a_seizure_word(text: str, words: str, is_hedged: bool) -> Meaning:
    is_harmless, plain = HARMLESS.search(words), " ".join(FILLER.sub("", words).split())
    if NEGATING.match(plain):
        return Meaning.UNKNOWN
    if IN_THE_EEG.search(words) or (re.search(r"\bons(et)?\b", words) and not is_harmless):
        sure = Meaning.ONSET if IN_THE_EEG.search(words) else Meaning.BARE_ONSET
        return Meaning.DOUBT if is_hedged or HEDGE.search(words) else sure
    if END.fullmatch(plain) or (re.search(r"\boffset\b", words) and not is_harmless):
        if words == plain and "offset" not in words:
            return Meaning.LAST_WORD
        return Meaning.CLINICAL_END if "clinical" in words.split() else Meaning.BARE_END
    if WEAK.search(words) and not is_harmless:
        return Meaning.DOUBT if is_hedged else _phase(words, Meaning.IF_LASTING)
    if MAY_BE_ONE.search(words) and not is_harmless:
        return Meaning.DOUBT
    is_time_stamp = re.fullmatch(r"\+\d+\.\d+(;.*)?", text)  # which converters leave behind
    is_understood = is_harmless or is_time_stamp or BACKGROUND.search(words)
    return Meaning.OTHER if is_understood else Meaning.UNKNOWN
