from mixrank.core.splits import partition
from mixrank.count.svt import split_search

BEST = {0, 3, 4, 9, 11}


def climb():
    visits = []

    def distance(split):
        visits.append(split)
        return len(set(split[0]) ^ BEST)

    starts = [partition([0, 1], 14)]
    return split_search.hill_climb(starts, range(14), distance, lambda far: (-far,)), visits


def test_climbing_reaches_the_best_split_without_repeats():
    found, visits = climb()
    assert visits == list(found)
    assert min(found, key=found.get) == partition(BEST, 14)


def test_climbing_stops_at_its_budget(monkeypatch):
    monkeypatch.setattr(split_search, "SEARCH_BUDGET", 7)
    assert len(climb()[1]) == 7
