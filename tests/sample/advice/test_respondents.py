import dask.dataframe as dd
import numpy as np
import polars
import pytest
from sample.support import prepared, ratings

from mixrank import MixRankError

DATA = ratings()

ROWS = np.arange(len(DATA))


def notes(data, formula=".", **keywords):
    """They are the same in memory and on Dask."""
    found = prepared(data, formula, **keywords).notes
    assert prepared(dd.from_pandas(data, 7), formula, **keywords).notes == found
    return found


@pytest.mark.parametrize("name", ["record_id", ".id", "Respondent ID", "uniqueid"])
def test_ids_that_repeat(name):
    data = DATA.assign(**{name: [f"p{n % 100}" for n in ROWS]})
    (note,) = notes(data, "q1 + q2")
    assert "taken as a cluster" in note and prepared(data, "q1 + q2").roles == {"psu": name}
    assert not notes(data, "q1 + q2", psu=False)
    assert not notes(data, "q1 + q2", psu=name)
    assert not notes(DATA.assign(**{name: ROWS}), "q1 + q2")


def test_a_few_repeated_ids_are_no_clusters():
    data = DATA.assign(id=ROWS % 295)
    assert "300 rows have 295 different ids" in notes(data, "q1 + q2")[0]
    assert prepared(data, "q1 + q2").sample.design is None


def test_repeated_ids_with_gaps_cost_no_rows():
    with pytest.raises(MixRankError, match="Give every row its id"):
        prepared(DATA.assign(id=np.where(ROWS < 9, np.nan, ROWS % 100)), "q1 + q2")


def test_an_unused_id_may_hold_anything():
    data = DATA.assign(id=[[n] for n in ROWS])
    for frame in (data, polars.from_pandas(data)):
        assert not prepared(frame, "q1 + q2").notes


def test_previews_by_their_number():
    data = DATA.assign(Status=(ROWS < 5) * 1)
    assert not notes(data, "q1 + q2")
    data = data.assign(Progress=100, Finished=1)
    assert notes(data, "q1 + q2")[0].startswith("Left out 5 row(s)")
    assert prepared(data, "q1 + q2").dropped == {"preview, test or spam status": 5}
    assert prepared(data, "q1 + Status").sample.nobs == 300
