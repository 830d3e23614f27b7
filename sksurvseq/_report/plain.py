"""A message for the statistician, as a committee should read it: with no argument's name.

Histories store their warnings as text, so this works on the text. It decides nothing, and the
appendix has each message in full.
"""

import re

from .._utils.text import capitalised

_ARGUMENTS = (
    "X y accrual allocation alpha arm cause censored cluster correlation covariate cv data drift "
    "effect final hazard information margin method override pair permutations planned schedule "
    "start subject subjects tau terminal"
)
_NAMES = (
    "BetaSpending CumulativeIncidence data_cutoff expected_z final_events forecast_events "
    "hazard_ratio lost_after max_follow_up max_information min_follow_up n_trials partial_fit "
    "permutation_test tested_at time_unit"
)
CODE = re.compile(
    rf"\b(?:{'|'.join(_ARGUMENTS.split())})=|\b(?:{'|'.join(_NAMES.split())})\b"
    r"|with simulate\b|\ba Scenario\b"
)
# Where an argument is part of the finding itself, and not of the fix.
_IN_WORDS = {
    r"\btau=(?=\S)": "a horizon of ",
    r"\b(a|usable) tau\b": r"\1 horizon",
    r"\bthat tau\b": "that the horizon",
    r"\bmargin=(?=\S)": "a margin of ",
    r"(?<=a margin of )(?:hazard_)?ratio=": "",
    r"\btime_unit='(\w+)' makes": r"taking the times as \1 makes",
    r"\bBy min_follow_up\b": "By the minimum follow-up",
    r"\bpermutations=(\d+) are": r"\1 permutations are",
    r"\b(?:max_information=|subjects=(?=\d+ is))": "the planned total of ",
    r"\bhas no cause=": "has no cause ",
    r": covariate=": ": the covariate ",
    r"\bcv=(?=\d+ folds)": "",
    r"^fit starts afresh": "A replay starts afresh",
}
_BETWEEN_SENTENCES = re.compile(r"(?<=\.) ")


def plain(text: str) -> str:
    """The first sentence says what is the matter, and always stays."""
    first, *others = map(_in_words, _BETWEEN_SENTENCES.split(text))
    return " ".join([first, *(sentence for sentence in others if not CODE.search(sentence))])


def _in_words(sentence: str) -> str:
    for pattern, words in _IN_WORDS.items():
        is_opening = re.match(pattern, sentence)
        sentence = re.sub(pattern, words, sentence)
        if is_opening:
            sentence = capitalised(sentence)
    return sentence
