import json

import numpy as np
import pandas as pd

from mixrank.checks.answer_table import AnswerTable, coarse_items
from mixrank.core.distinct_rows import row_table, with_design
from mixrank.sample.build import prepare
from mixrank.sample.keywords import DataKeywords

RATING = [-1.5, -0.5, 0.5, 1.5]


def draw(means, nobs=1500, groups=(), share=0.0, cuts=(0.0,), trait=0.0, seed=0):
    """Normal items around the classes' means. A group shares noise, and all share a trait."""
    generator, means = np.random.default_rng(seed), np.array(means, dtype=float)
    noise = generator.normal(size=(nobs, means.shape[1]))
    for group in groups:
        common = generator.normal(size=(nobs, 1))
        noise[:, group] = (1 - share) ** 0.5 * noise[:, group] + share**0.5 * common
    noise = (1 - trait) ** 0.5 * noise + trait**0.5 * generator.normal(size=(nobs, 1))
    values = means[generator.integers(len(means), size=nobs)] + noise
    columns = [f"q{at + 1}" for at in range(means.shape[1])]
    return pd.DataFrame(values if cuts is None else np.digitize(values, cuts), columns=columns)


def two_classes(items=7, size=0.8, **keywords):
    return draw([[size] * items, [-size] * items], **keywords)


def table_of(data, **keywords):
    sample = prepare(".", data, DataKeywords(**keywords)).sample
    rows, design = with_design(sample, row_table(sample), 20_000)
    return AnswerTable.of(coarse_items(sample, rows.chunk), rows.chunk, design)


def words(results):
    return " ".join(str(results.summary(full=True)).split())


def findings(results):
    return json.loads(results.to_json())["checked"]["findings"]
