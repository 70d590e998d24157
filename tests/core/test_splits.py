from itertools import combinations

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
