from itertools import combinations

import numpy as np
import pytest

from mixrank.core import splits


@pytest.mark.parametrize("count", range(2, 9))
def test_partitions_are_each_listed_once(count):
    found = list(splits.partitions(count))
    assert len({frozenset(split) for split in found}) == len(found) == 2 ** (count - 1) - 1
    assert all(sorted(left + right) == list(range(count)) and right for left, right in found)


@pytest.mark.parametrize("count", [3, 4, 7, 8, 14, 15, 40])
def test_balanced_partitions_separate_every_pair(count):
    found = splits.balanced_partitions(range(count), 16)
    assert all(abs(len(left) - len(right)) <= 1 for left, right in found)
    for a, b in combinations(range(count), 2):
        assert any((a in left) != (b in left) for left, _ in found)


def test_the_roomiest_partition_balances_patterns_and_not_items():
    assert splits.roomiest_partition(range(5), [2, 2, 500, 2, 2]) == ((0, 1, 3, 4), (2,))


def test_items_never_answered_together_are_not_kept_together():
    booklets = np.array([[1, 1, 1, 1, 0, 0], [0, 0, 1, 1, 1, 1], [1, 1, 0, 0, 1, 1]])
    overlap = booklets.T @ booklets / 3
    for turn in range(3):
        left, right = splits.answered_together(((0, 2, 4), (1, 3, 5)), range(6), overlap, turn)
        assert len(left + right) == 4
        assert booklets[:, left + right].all(axis=1).any()
