"""The rows that a column of booleans chooses."""

from __future__ import annotations

import numpy as np

from mixrank.core.rows import Array
from mixrank.errors import MixRankError
from mixrank.sample.reading.answers import Answers, as_label

# As files and R write them.
_TRUTH = dict.fromkeys(("1", "true", "t", "yes"), 1) | dict.fromkeys(("0", "false", "f", "no"), 0)


def true_rows(answers: Answers, name: str) -> Array:
    """(rows,) false where the value is missing."""
    values = answers.values
    if answers.storage != "number":
        truth = [_TRUTH.get(label.strip().lower(), -1) for label in answers.labels]
        values = np.array([*truth, 0], dtype=np.int8)[values]
    if answers.missing is not None:
        values = np.where(answers.missing, 0, values)
    if (other := (values != 0) & (values != 1)).any():
        value = answers.values[other.argmax()].item()
        text = as_label(value) if answers.storage == "number" else answers.labels[value]
        raise MixRankError(
            f"The subset column {name!r} must hold only true and false, or 1 and 0, but it has "
            f"{text[:60]!r}. Make a column that is true for the rows to analyse."
        )
    return values == 1
