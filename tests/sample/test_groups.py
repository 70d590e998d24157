"""Which rows make each group."""

import numpy as np
import pytest
from sample.support import ratings

from mixrank.sample.build import select
from mixrank.sample.groups import groups_of
from mixrank.sample.keywords import DataKeywords

SIZES = [50, 100, 150]


@pytest.mark.parametrize(
    ("codes", "labels"),
    [([1, 2, 3], ["0", "1", "2"]), ([3, 2**60, 2**60 + 1], [])],
    ids=["labels that are other codes", "codes that a float would merge"],
)
def test_a_group_has_the_rows_of_its_own_code(codes, labels):
    data = ratings(sum(SIZES)).assign(g=np.repeat(codes, SIZES))
    data.attrs["value_labels"] = {"g": dict(zip(codes, labels, strict=False))}
    groups = list(groups_of(select(".", data, DataKeywords(), by="g")))
    assert [group.nobs for group in groups] == SIZES
    assert [group.value for group in groups] == (labels or codes)
