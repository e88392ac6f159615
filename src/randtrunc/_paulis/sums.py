"""From written terms to a sum of distinct Pauli strings, and from an observable's text to its terms."""

import itertools
import re
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np

from .._base.messages import shortened
from .._base.state import State
from .._base.types import Array
from .formulas import MOST_TERMS_OF_A_PRODUCT, TermError, WrittenTerm, read_formula
from .words import IDENTITY, PROJECTORS, QISKITS_LETTERS, TO_PLAIN_LETTERS, TO_QISKITS_LETTERS, is_label

SparseTerm: TypeAlias = tuple[str, list[int], complex]  # Qiskit's letters, their qubits, and the weight

_FACTOR = re.compile(r"([A-Za-z])(\d+)")
_PROJECTOR = re.compile(f"[{''.join(PROJECTORS)}]")
_ON_SITES = re.compile(r"(?:[-+]*(?:[IXYZ](?:0|[1-9]\d*))+)+")
_WITHOUT_LETTERS = str.maketrans("", "", "IXYZ")


def sparse_terms(observable: str | State, qubits: int) -> list[SparseTerm]:
    """Return the terms of an observable's text, or of a sum from a file, with their qubits in order."""
    if isinstance(observable, State):
        if observable.label_kind != "Pauli strings" or observable.labels is None:
            raise ValueError(
                "an observable from a file must be a sum of Pauli strings; write a weight and a string on "
                "each line, as in 0.5 IZZ"
            )
        if not np.isfinite(observable.values).all():
            raise ValueError("a weight must be finite; correct it")
        terms: Iterable[tuple[str, complex]] = zip(observable.labels, observable.values.tolist(), strict=True)
    else:
        written = terms_in_text(observable, qubits)
        terms = ((term.word or IDENTITY, term.coefficient) for term in written)
    return [(*_letters_and_sites(word, qubits), weight) for word, weight in terms]


def terms_in_text(text: str, qubits: int) -> list[WrittenTerm]:
    """Return the terms of an observable's text, which is a formula or a label with projectors.

    A few texts are both, such as "-I" on two qubits. They are refused.
    """
    if not isinstance(text, str):
        raise TypeError(f'a Pauli string must be text such as "Z4 Z5", got {text!r}')
    label = [WrittenTerm(text.translate(TO_PLAIN_LETTERS), 1.0, 0)]
    may_be_a_label = _may_be_a_projector_label(text, qubits)
    try:
        formula = _checked_formula(" ".join(text.replace("\N{MINUS SIGN}", "-").split()))
        if may_be_a_label:
            for term in formula:
                _letters_and_sites(term.word or IDENTITY, qubits)
    except ValueError:
        if may_be_a_label:
            return label
        raise
    # With no sign, the formula would be one such as 0 times I, which nobody means.
    if may_be_a_label and not text.isalnum():
        raise ValueError(
            f"{shortened(text, 40)!r} is both a formula and a label with projectors; put a blank into a "
            "formula, and give a label as a SparseObservable"
        )
    return label if may_be_a_label else formula


def _checked_formula(text: str) -> list[WrittenTerm]:
    try:
        terms = read_formula(text, is_a_file=False)
        if not any(term.word for term in terms):
            raise TermError(0, 'there is no Pauli word; write one such as "Z4 Z5" or "0.5 X0 X1 - Z2"')
        if not np.isfinite([term.coefficient for term in terms]).all():
            raise TermError(0, "a weight must be finite; rescale it")
    except TermError as error:
        shown = shortened(text, 200)
        rest = text[error.place :][:40]
        raise ValueError(f"cannot read the Pauli string {shown!r} at {rest!r}: {error}") from None
    return terms


def _may_be_a_projector_label(text: str, qubits: int) -> bool:
    """Say whether the text is a label with a projector among its letters, and names no sites as "Z0" does."""
    if len(text) != qubits or text.strip(QISKITS_LETTERS) or not text.strip("IXYZ"):
        return False
    return not (_ON_SITES.fullmatch(text) and max(map(int, re.findall(r"\d+", text))) < qubits)


def _letters_and_sites(word: str, qubits: int) -> tuple[str, list[int]]:
    """Return the factors of "X0 Z2", or of the label "ZIX", whose rightmost letter is site 0 as in Qiskit.

    "I" fits any size.
    """
    if not is_label(word):
        letters = _letters_by_site(word)
    elif len(word) == qubits:
        letters = dict(enumerate(reversed(word)))
    else:
        raise ValueError(
            f"the Pauli string {shortened(word.translate(TO_QISKITS_LETTERS), 40)!r} has {len(word)} letters "
            f'for {qubits} qubits; give one letter for each, or name the sites, as in "Z4 Z5"'
        )
    if (last := max(letters, default=0)) >= qubits:
        raise ValueError(f"site {last} is out of range; the sites are numbered 0 to {qubits - 1}")
    sites = sorted(site for site, letter in letters.items() if letter != IDENTITY)
    return "".join(letters[site] for site in sites).translate(TO_QISKITS_LETTERS), sites


def _letters_by_site(word: str) -> dict[int, str]:
    """Return one letter for each site of a word. An identity gives way to another factor, as in I0 X0."""
    letters: dict[int, str] = {}
    for letter, digits in _FACTOR.findall(word):
        site = int(digits)
        earlier = letters.setdefault(site, IDENTITY)
        if IDENTITY not in (letter, earlier):
            shown = shortened(word, 40)
            raise ValueError(f"site {site} appears twice in the term {shown!r}; name each site once")
        letters[site] = earlier if letter == IDENTITY else letter
    return letters


def has_projectors(terms: Sequence[WrittenTerm]) -> bool:
    """Say whether any of the terms' words holds a projector."""
    return bool(_PROJECTOR.search("".join([term.word or "" for term in terms])))


def added_up(terms: Sequence[WrittenTerm]) -> tuple[tuple[str, ...], Array]:
    """Return the distinct Pauli strings, in the order of the text, and the total coefficient of each."""
    if has_projectors(terms):
        terms = [each for term in terms for each in _without_projectors(term)]
    written = [term.word or IDENTITY for term in terms]
    all_sites = "\n".join(written).translate(_WITHOUT_LETTERS).split("\n")
    words: dict[str, str] = {}
    totals: dict[str, complex] = {}
    for term, word, sites in zip(terms, written, all_sites, strict=True):
        key = word
        if sites:
            if len(set(sites.split())) <= sites.count(" "):
                word = _with_each_site_once(word, term.place)
            factors = (re.sub(r"I\d+", "", word) if IDENTITY in word else word).split()
            key = " ".join(sorted(factors)) or IDENTITY
        words.setdefault(key, word)
        totals[key] = totals[key] + term.coefficient if key in totals else term.coefficient
    coefficients = np.array(list(totals.values()))
    if not np.isfinite(coefficients).all():
        raise ValueError("the coefficients add up to more than a float can hold; rescale them")
    return tuple(words.values()), coefficients


def _with_each_site_once(word: str, place: int) -> str:
    try:
        return " ".join(f"{letter}{site}" for site, letter in _letters_by_site(word).items())
    except ValueError as error:
        raise TermError(place, str(error)) from None


def _without_projectors(term: WrittenTerm) -> list[WrittenTerm]:
    """Return a term as Pauli strings, of which n projectors make 2^n."""
    word = term.word or IDENTITY
    letters = _PROJECTOR.findall(word)
    if 2 ** len(letters) > MOST_TERMS_OF_A_PRODUCT:
        raise TermError(term.place, "so many projectors are too many Pauli strings; use a SparseObservable")
    if not is_label(word):
        word = _with_each_site_once(word, term.place) or IDENTITY
    template = _PROJECTOR.sub("{}", word)
    terms = []
    for choice in itertools.product(*([(IDENTITY, 1), PROJECTORS[letter]] for letter in letters)):
        string = template.format(*(pauli for pauli, _ in choice))
        sign = (-1) ** sum(sign < 0 for _, sign in choice)
        terms.append(WrittenTerm(string, term.coefficient * sign / 2 ** len(letters), term.place))
    return terms


def as_state(words: Sequence[str], coefficients: Array, reverses_labels: bool) -> State:
    """Return a sum with qubit 0 as the rightmost letter of every label, and a line on how it was written."""
    constants = [coefficients[i] for i, word in enumerate(words) if not word.strip("I 0123456789")]
    first, last = (_shown(words[end], coefficients[end]) for end in (0, -1))
    constant = f"the constant is {_shown('', sum(constants))}" if constants else "there is no constant"
    if len(words) == 1:
        description = f"1 Pauli string, {first}; {constant}"
    else:
        description = f"{len(words)} Pauli strings, first {first} and last {last}; {constant}"
    labels = tuple(word[::-1] if reverses_labels and is_label(word) else word for word in words)
    return State(coefficients, labels, "Pauli strings", description)


def _shown(word: str, weight: complex) -> str:
    number = f"({weight:.10g})" if weight.imag else f"{weight.real:.10g}"
    return f"{number} {shortened(word, 40)}".strip()
