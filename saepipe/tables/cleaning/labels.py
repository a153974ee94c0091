"""Compares the value labels of two files. Each file may number the same labels in its own way."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product, takewhile

from saepipe.tables import codes

Labels = Mapping[str, str]  # from a code's spelling to its label

_BEFORE_WORD = r"(?=[^\W\d])"
_MARKED_NUMBER = re.compile(
    rf"^(?:[\[(](-?\d+)[\])]\s*(?=\S)|(-?\d+)\s*(?:[.):=]\s+|[.):=_\u2013-]\s*{_BEFORE_WORD}))|(?<=\S)\s*[\[(](\d+)[\])]$"
)
_ANY_NUMBER = re.compile(rf"{_MARKED_NUMBER.pattern}|^[A-Za-z][.)]\s+|^[A-Za-z]{{0,3}}\d+[\s.:_\u2013-]+{_BEFORE_WORD}")
_LOOSE = re.compile(r"[\u0300-\u036f\s]|(?<!\d)[._,'\u2019/-](?!\d)|\.$")  # accents, spaces and punctuation
_NO_ANSWER = re.compile(
    r"\b(?:missing|unknown|refus\w*|not (?:stated|known|reported|applicable|specified)|no (?:answer|response|sabe)"
    r"|do(?:n.t| not) know|n/a|dk|nsp|ns/n[rc]|manquante?|inconnue?|non d.clar\w*|ne sait pas|ignorado|sin dato)\b",
    re.IGNORECASE,
)
_SPECIAL_CODE = re.compile(r"-[0-9]+|9+[6-9]")
_FEWEST_AMOUNTS = 10  # Stata's encode sorts 10 before 2, so it cannot give ten numbers their own codes


def without_own_codes(labels: Labels) -> dict[str, str]:
    """Stata's numlabel writes the code into the label, as in `3. Primary`."""

    def plain(code: str, label: str) -> str:
        found = _MARKED_NUMBER.search(label)
        is_own = found and str(int(found[found.lastindex or 0])) == code
        return label.replace(found[0], "", 1) if found and is_own else label

    return _if_distinct({code: plain(code, label) for code, label in labels.items()}, labels)


def _if_distinct(shortened: dict[str, str], labels: Labels) -> dict[str, str]:
    return shortened if len(set(shortened.values())) == len(set(labels.values())) else dict(labels)


def _forms(labels: Labels) -> list[Labels]:
    """The labels without their own codes; as they are; without any numbering; without words that all of them have."""
    unnumbered = _if_distinct({code: _ANY_NUMBER.sub("", label, 1) for code, label in labels.items()}, labels)
    words = [label.split() for label in unnumbered.values()]
    first, last = (_shared_words([label[::step] for label in words]) for step in (1, -1))
    cores = [" ".join(label[first : len(label) - last]) for label in words]
    shortest = dict(zip(labels, cores, strict=True)) if all(cores) else unnumbered
    return [without_own_codes(labels), labels, unnumbered, shortest]


def _shared_words(labels: list[list[str]]) -> int:
    return len(list(takewhile(lambda words: len(set(words)) == 1, zip(*labels, strict=False))))


def _keys(labels: Labels) -> dict[str, str]:
    """Letter case, accents and punctuation are set aside, unless they alone tell two labels apart."""
    loose = {label: _LOOSE.sub("", unicodedata.normalize("NFKD", label.casefold())) for label in labels.values()}
    uses = Counter(loose.values())
    return {code: loose[label] if uses[loose[label]] == 1 else label.casefold() for code, label in labels.items()}


@dataclass(frozen=True)
class Pairing:
    """Our labels against theirs."""

    theirs: Mapping[str, str]  # for each of our codes whose label they have too, their code
    moved: frozenset[str]  # our codes whose label they give to other codes only
    unlike: frozenset[str]  # codes that both have, under different labels


def pair(ours: Labels, theirs: Labels) -> Pairing:
    options = product(map(_keys, _forms(ours)), list(map(_keys, _forms(theirs))))
    our_keys, their_keys = max(options, key=lambda keys: len(set(keys[0].values()) & set(keys[1].values())))
    their_code = {key: code for code, key in their_keys.items()}
    agreed = {key for code, key in our_keys.items() if their_keys.get(code) == key}
    shared = {code: key for code, key in our_keys.items() if key in their_code}
    return Pairing(
        {code: code if their_keys.get(code) == key else their_code[key] for code, key in shared.items()},
        frozenset(code for code, key in shared.items() if key not in agreed),
        frozenset(code for code, key in our_keys.items() if their_keys.get(code, key) != key),
    )


def as_known(own: Labels, known: Sequence[str], theirs: Labels) -> Labels:
    """What stands in for each of a further table's codes, among the run's `known` codes, which have `theirs`."""
    if (found := pair(own, theirs)).moved:
        return {**own, **found.theirs}
    return own if (codes.match(list(own.values()), known) >= 0).any() else {}


def overlap(texts: Iterable[str], others: Iterable[str]) -> int:
    return len(set(map(str.casefold, texts)) & set(map(str.casefold, others)))


def numerals(labels: Labels) -> dict[str, str]:
    """The labels that are numbers, if such labels are the column's real values, as after Stata's encode."""
    plain = without_own_codes(labels)
    found = {code: label for code, label in plain.items() if re.match(codes.NUMERAL, label)}
    others = [label for code, label in plain.items() if code not in found]
    differ = any(code != label for code, label in found.items())
    return found if not others or (differ and all(map(_NO_ANSWER.search, others))) else {}


def informative(labels: Labels) -> dict[str, str]:
    """Without the labels that repeat their code, where those show the codes to be amounts, as IPUMS's ages are."""
    plain = without_own_codes(labels)
    others = {code: label for code, label in labels.items() if plain[code] != code}
    is_recoded = any(re.match(codes.NUMERAL, plain[code]) for code in others)
    return dict(labels) if is_recoded or len(labels) - len(others) < max(_FEWEST_AMOUNTS, len(others)) else others


def non_answers(labels: Labels) -> dict[str, str]:
    """The labels that seem to mark a missing value, such as 99 `Not stated`."""
    return {
        code: label
        for code, label in without_own_codes(labels).items()
        if _NO_ANSWER.search(label) or (_SPECIAL_CODE.fullmatch(code) and not re.search("[0-9]", label))
    }


@dataclass(frozen=True)
class Coding:
    """How one column is read in all the tables that have it."""

    is_category: bool = False  # where the formula does not say
    by_label: bool = False  # as a code, a labelled value is read as its label
    usual_labels: Labels = field(default_factory=dict)  # those whose spelling the other files take
    usual_texts: frozenset[str] = frozenset()  # from a table that holds the column as text
    numbering: Labels = field(default_factory=dict)  # as a number, the column must be coded like this everywhere
    unlike: tuple[tuple[str, str, str], ...] = ()  # matched by code, although the labels differ: a code, and both

    def texts(self, labels: Labels) -> Labels:
        """What stands in for each code of a file with these labels."""
        if self.usual_texts:
            return max(_forms(labels), key=lambda form: overlap(form.values(), self.usual_texts))
        usual, paired = without_own_codes(self.usual_labels), pair(labels, self.usual_labels).theirs
        return without_own_codes(labels) | {code: usual[theirs] for code, theirs in paired.items()}
