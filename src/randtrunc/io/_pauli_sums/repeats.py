"""Read a long sum quickly, by leaving out the middle of each run of terms that are written alike.

A *unit* is a word, fixed text, a number and fixed text again. The grammars read only a few units at either
end of a run. If each gave exactly one term, with its own word and number, then so would the units between.
"""

import bisect
import itertools
import re
from typing import NamedTuple

from ..._paulis.formulas import WrittenTerm

_SITE = r"(?:0|[1-9]\d*+)"
_CALLS = rf"[IXYZ]\({_SITE}\)(?: @ [IXYZ]\({_SITE}\))*+"
_WORD = rf"(?<!\w)(?:[IXYZ]{_SITE}(?: [IXYZ]{_SITE})*+|{_CALLS}|[IXYZ]++)|\({_CALLS}\)"
_REAL = r"\d++\.?+\d*+(?:e[-+]?\d\d?)?+"
_NUMBER = rf"{_REAL}|\(-?{_REAL}[-+]{_REAL}j\)"
_SIGN = r"(?:[-+] ?)?"
_SAMPLE = 20_000  # characters from the middle of the text, which show its unit
_LONGEST_FIXED_TEXT = 200
_KEPT = 8  # units at either end of a run


class UnitRun(NamedTuple):
    """The units of a run, and which of them are left out."""

    words: list[str]
    numbers: list[complex]
    left_out: range
    kept_ends: list[int]  # where each kept unit's word ends in the shortened text


class Shortened(NamedTuple):
    """A text without the middles of its runs."""

    text: str
    runs: list[UnitRun]
    cuts: list[tuple[int, int]]  # each one's position in the shortened text, and the lines that it removed

    def line_of(self, position: int) -> int:
        """Return the number that the line at this position has in the whole text, counted from 1."""
        removed = sum(lines for cut, lines in self.cuts if cut <= position)
        return self.text.count("\n", 0, position) + removed + 1

    def all_terms(self, terms: list[WrittenTerm]) -> list[WrittenTerm] | None:
        """Return the whole text's terms from those of the shortened one, or None if they do not follow."""
        starts = [term.token.start for term in terms]
        if self.runs and starts != sorted(starts):
            return None
        found: list[WrittenTerm] = []
        done = 0
        for run in self.runs:
            first = bisect.bisect_left(starts, run.kept_ends[0])
            last = bisect.bisect_left(starts, run.kept_ends[-1])
            if (restored := _restored(run, terms[first:last])) is None:
                return None
            found += terms[done:first] + restored
            done = last
        return found + terms[done:]


def shortened_runs(text: str) -> Shortened:
    """Return the text without the middles of its runs. A short or irregular text stays whole."""
    unit = _unit_of(text[len(text) // 2 :][:_SAMPLE]) if len(text) > _SAMPLE else None
    units = [] if unit is None else list(unit.finditer(text))
    breaks = [i for i in range(1, len(units)) if units[i].start() != units[i - 1].end()]
    pieces = []
    runs = []
    cuts = []
    done = 0
    removed = 0
    for first, stop in itertools.pairwise([0, *breaks, len(units)]):
        alike = units[first:stop]
        signs = [each["sign"] for each in alike]
        # The grammars must see each way of writing the sign.
        left_out = range(max(map(signs.index, set(signs)), default=0) + _KEPT, len(alike) - _KEPT)
        if len(left_out) < _KEPT:
            continue
        start, end = alike[left_out.start].start(), alike[left_out.stop].start()
        kept_ends = [each.end("word") - removed for each in alike[: left_out.start]]
        cuts.append((start - removed, text.count("\n", start, end)))
        removed += end - start
        kept_ends += [each.end("word") - removed for each in alike[left_out.stop :]]
        pieces.append(text[done:start])
        done = end
        runs.append(UnitRun(_words(alike), _numbers(alike), left_out, kept_ends))
    return Shortened("".join([*pieces, text[done:]]), runs, cuts)


def _unit_of(sample: str) -> re.Pattern[str] | None:
    """Return the pattern that fits the most of the sample, among those that its first gaps suggest."""
    gaps = [gap for gap in re.split(_WORD, sample)[2:-1][:_KEPT] if len(gap) < _LONGEST_FIXED_TEXT]
    fixed_texts = {
        (gap[: number.start(group)], gap[number.end() :])
        for gap in gaps
        for number in re.finditer(rf"{_SIGN}({_NUMBER})", gap)
        for group in (0, 1)
    }
    patterns = [
        re.compile(
            rf"(?P<word>{_WORD}){re.escape(before)}(?P<sign>{_SIGN})(?P<number>{_NUMBER}){re.escape(after)}",
            re.ASCII,
        )
        for before, after in sorted(fixed_texts)
    ]
    return max(
        patterns, key=lambda pattern: sum(len(each[0]) for each in pattern.finditer(sample)), default=None
    )


def _words(units: list[re.Match[str]]) -> list[str]:
    lines = "\n".join([each["word"] for each in units])
    return lines.replace(" @ ", " ").replace("(", "").replace(")", "").split("\n")


def _numbers(units: list[re.Match[str]]) -> list[complex]:
    sizes = (complex(text) if "j" in (text := each["number"]) else float(text) for each in units)
    return [-size if "-" in each["sign"] else size for each, size in zip(units, sizes, strict=True)]


def _restored(run: UnitRun, kept: list[WrittenTerm]) -> list[WrittenTerm] | None:
    """Return the terms of all a run's units but the first, given those that the grammars found in it.

    A word's coefficient is the number after it, or the one before it. The kept terms must tell which.
    """
    start, stop = run.left_out.start, run.left_out.stop
    words = run.words[:start] + run.words[stop:]
    numbers = run.numbers[:start] + run.numbers[stop:]
    found = [term[:2] for term in kept]
    candidates = [
        whole
        for short, whole in ((numbers[1:], run.numbers[1:]), (numbers[:-1], run.numbers[:-1]))
        if found == list(zip(words[1:], short, strict=True))
    ]
    if not candidates or candidates[0] != candidates[-1] or not all(numbers):  # 0 would hide a factor
        return None
    return list(map(WrittenTerm, run.words[1:], candidates[0], itertools.repeat(kept[0].token)))
