import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mixrank.core.distinct_rows import row_table
from mixrank.sample.build import prepare
from mixrank.sample.keywords import DataKeywords


@pytest.mark.parametrize("repeats", [1, 3, 12])
def test_each_respondent_is_drawn_with_one_chance(repeats):
    rows, limit = 70_000, 14_000
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(rows, 2)), columns=["a", "b"])
    table = row_table(prepare(".", data.assign(n=repeats), DataKeywords(freq="n")).sample, limit)
    drawn = np.bincount(table.chunk.freq.astype(int).clip(max=2), minlength=3)
    drawn[0] = rows - len(table.chunk)
    law = stats.binom(repeats, limit / rows / repeats)
    expected = rows * np.array([law.pmf(0), law.pmf(1), law.sf(1)])
    assert np.all(np.abs(drawn - expected) <= 4 * np.sqrt(expected))


def test_few_distinct_rows_are_all_kept_with_their_counts():
    data = pd.DataFrame(np.random.default_rng(0).integers(40, size=(70_000, 2)) / 3)
    table = row_table(prepare(".", data, DataKeywords()).sample)
    found = dict(zip(zip(*table.chunk.columns, strict=True), table.chunk.freq, strict=True))
    assert table.is_whole
    assert found == data.value_counts().to_dict()
