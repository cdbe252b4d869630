"""Decide how the text of a line or a cell is split into the entries of a path."""

import re
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from sknetpop._core.messages import setting
from sknetpop.io._formats._spells import has_brackets, is_sps

#: What can stand between the entries of a path, the more telling first.
PATH_SEPARATORS = ("->", "→", ">", ";", "|", ",", "\t", "-", " ")
#: Labels often hold these themselves.
WEAK_SEPARATORS = ("-", " ")
# So much of each text shows how it is split.
_ENOUGH_CHARACTERS = 1000
# Shorter runs of these letters could be words or codes.
_NUCLEOTIDES = re.compile("[ACGTUN]{8,}|[acgtun]{8,}")
# Sentences have these, and the labels of pages, places and activities seldom do.
_SIGN_OF_A_SENTENCE = re.compile(
    r"(?<!\S)(i|we|you|he|she|they|is|was|were|are|had|that|but)\s|[^\W\d]{3}[.?!]\W?$"
)
# Few labels have more words, while most clauses of a sentence do.
_LABEL_WORDS = 4
# A separator stands in at least this share of the texts that are too long to be one short label.
_NEARLY_ALL = 0.75
# Two ways to split are rivals if their shares of distinct entries differ by less.
_CLOSE_CALL = 0.1


class Splitting(NamedTuple):
    #: None leaves each text whole, and "" makes each letter an entry.
    separator: str | None
    #: Whether the texts are pairs of a state and a duration, which need no separator.
    is_sps: bool = False
    #: What to tell the user if another reading is plausible.
    doubt: str | None = None


def plan_splitting(texts: Sequence[str], given: str | None, is_prose: bool = False) -> Splitting:
    """Decide from the first texts. ``is_prose`` says that their column is named like a text."""
    texts = [text for text in map(str.strip, texts) if text]
    if not is_sps(texts):
        return guess_splitting(texts, is_prose) if given is None else Splitting(given)
    if given is None and has_brackets(texts):
        return Splitting(None, is_sps=True)
    if given is None:
        return Splitting(
            None,
            is_sps=True,
            doubt="The paths are read as SPS, so that 'job/2' is the state 'job' twice. Pass "
            + setting(layout="sps")
            + " to confirm, or "
            + setting(path_sep="-")
            + " if 'job/2' is a label.",
        )
    if not has_brackets(texts):
        return Splitting(given)
    return Splitting(
        given,
        doubt="The paths look like SPS, with a duration for each state, but are split at "
        + setting(path_sep=given)
        + ". Leave that out to repeat each state for its duration.",
    )


def guess_splitting(texts: Sequence[str], is_prose: bool = False) -> Splitting:
    """Find the separator of filled texts. Sentences are split into words."""
    texts = [text[:_ENOUGH_CHARACTERS] for text in texts]
    mark = commonest_separator(texts)
    if (
        mark is None
        and texts
        and 2 * sum(map(bool, map(_NUCLEOTIDES.fullmatch, texts))) > len(texts)
    ):
        return Splitting("")
    if mark in (None, " ", "\t") or all(text.startswith(("[", "(")) for text in texts):
        return Splitting(mark)
    assert mark is not None
    pieces = [x.strip() for text in texts for x in text.split(mark) if x.strip()]
    if not any(" " in piece for piece in pieces):
        return Splitting(mark)
    if _is_punctuation(mark, texts, pieces, is_prose):
        return Splitting(" ")

    is_spaced = 2 * sum(text.count(f"{mark} ") for text in texts) > sum(
        text.count(mark) for text in texts
    )
    if mark == "-" and not is_spaced:
        # The wrong split glues the ends of labels together, and so finds more distinct entries.
        advantage = _distinct_share(" ".join(texts).split()) - _distinct_share(pieces)
        if abs(advantage) >= _CLOSE_CALL:
            return Splitting("-" if advantage > 0 else " ")
        if fmean(len(x.split()) for x in pieces) < 2 or advantage > 0:
            return _doubtful("-", " ")
        return _doubtful(" ", "-")
    if mark not in (",", ";") or not is_spaced:
        return Splitting(mark)
    n_long = sum(len(piece.split()) > _LABEL_WORDS for piece in pieces)
    if 10 * n_long <= len(pieces):
        return Splitting(mark)
    if len(pieces) >= 3 * len(texts) and _distinct_share(pieces) <= 0.5:
        return _doubtful(mark, " ")
    return _doubtful(" ", mark)


def commonest_separator(texts: Sequence[str]) -> str | None:
    """Return the first separator that is about as common as any."""
    counts = {x: sum(x in text for text in texts) for x in PATH_SEPARATORS}
    most = max(counts[x] for x in PATH_SEPARATORS if x not in WEAK_SEPARATORS)
    most = most or max(counts.values())
    return next((x for x, count in counts.items() if count and 2 * count >= most), None)


def are_sentences(texts: Sequence[str]) -> bool:
    """Tell whether texts that are split at spaces are too long to be labels, and are words."""
    words = [word for text in texts for word in text.split()]
    n_spelled = sum(len(word) > 1 and word[0].isalpha() and word[1].isalpha() for word in words)
    return len(words) >= _LABEL_WORDS * len(texts) and 2 * n_spelled > len(words)


def _is_punctuation(mark: str, texts: Sequence[str], pieces: list[str], is_prose: bool) -> bool:
    """Tell whether ``mark`` surely belongs to the words, as a comma or a minus sign does."""
    if mark == "-" and all(re.fullmatch(r"-?[\d.]+( +-?[\d.]+)*", text) for text in texts):
        return True
    labels = {x.strip() for text in texts if mark in text for x in text.split(mark)}
    several_words = [text for text in texts if len(text.split()) > 2 and text not in labels]
    n_marked = sum(mark in text for text in texts)
    n_unmarked = sum(mark not in text for text in several_words)
    if n_marked < _NEARLY_ALL * (n_marked + n_unmarked):
        return True
    if mark not in (",", ";", "-"):
        return False
    has_clauses = fmean(len(piece.split()) for piece in pieces) >= 1.5
    is_tight_list = mark != "-" and not any(f"{mark} " in text for text in texts)
    n_sentences = sum(bool(_SIGN_OF_A_SENTENCE.search(text)) for text in texts)
    return has_clauses and not is_tight_list and (is_prose or 2 * n_sentences > len(texts))


def _distinct_share(entries: list[str]) -> float:
    return len(set(entries)) / len(entries)


def _doubtful(chosen: str, other: str) -> Splitting:
    return Splitting(
        chosen,
        doubt=f"The paths are split at {chosen!r}, but {other!r} could be the separator. Pass "
        + setting(path_sep=chosen)
        + " to confirm, or "
        + setting(path_sep=other)
        + ".",
    )
