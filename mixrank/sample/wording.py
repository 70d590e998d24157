"""Answers and names in the form in which tables of words list them."""

import re
import unicodedata
from functools import lru_cache


@lru_cache(maxsize=4096)
def plain_words(text: str) -> str:
    """Drop capitals, accents and punctuation: "Don’t know." is "dont know"."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return " ".join(re.findall(r"[^\W_]+", re.sub("[\u0300-\u036f'’`]", "", letters)))


@lru_cache(maxsize=4096)
def name_words(name: str) -> str:
    """Split a column's name into plain words: "respondentID2" is "respondent id 2"."""
    joints = r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|(?<=\d)(?=\D)|(?<=\D)(?=\d)"
    return plain_words(re.sub(joints, " ", name))


def spelling(label: str) -> str:
    """Return what is the same in "Yes" and " yes". Codes such as Aa and AA stay different."""
    text = label.strip()
    is_word = len(set(text.casefold())) > 1 and not re.search(r"[^\W\d]\d|\d[^\W\d]", text)
    return text.casefold() if is_word else text
