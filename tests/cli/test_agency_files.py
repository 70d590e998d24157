import json

import pandas as pd
import pytest
from api.test_imputations import FIT, ITEMS, STACKED
from api.test_weighting import DATA, LINEARISED, replicated

import mixrank
from mixrank import ClassResults


@pytest.mark.parametrize(
    ("data", "keywords", "flags"),
    [
        (
            *replicated("fay"),
            "--replicates \"starts_with('rep')\" --replicate-method fay --fay 0.3",
        ),
        (
            replicated("jk1")[0],
            {
                "weights": "w",
                "replicates": "rep0 + rep1",
                "replicate_method": "jkn",
                "replicate_scale": [5, 7],
            },
            "--replicates 'rep0 + rep1' --replicate-method jkn --replicate-scale 5,7",
        ),
        (
            DATA,
            LINEARISED | {"calibration": "sex + x", "fpc": "psus + pupils"},
            "--strata stratum --psu psu --calibration 'sex + x' --fpc 'psus + pupils'",
        ),
    ],
)
def test_the_flags_of_a_design_are_pythons_keywords(run, data, keywords, flags):
    data.to_parquet("survey.parquet")
    done = run(
        f"classes survey.parquet 'a + b + c ~ sex' --classes 2 --weights w {flags} --format json"
    )
    expected = mixrank.fit_classes("a + b + c ~ sex", data, 2, **keywords)
    pd.testing.assert_frame_equal(
        ClassResults.from_json(done.out).coefficients, expected.coefficients
    )


def test_imputations_are_pooled_asked_or_not(run):
    STACKED.rename(columns={"set": "imp"}).to_csv("stacked.csv", index=False)
    done = run(
        f"classes stacked.csv '{ITEMS}' --classes 2 --imputations imp --save out.csv --format json"
    )
    pd.testing.assert_frame_equal(ClassResults.from_json(done.out).shares, FIT.shares)
    assert len(pd.read_csv("out.csv")) == len(STACKED)
    assert (
        json.loads(run("fit stacked.csv --imputations imp --no-checks --format json").out)["nobs"]
        == FIT.nobs
    )
    assert "pass --imputations none." in run(f"fit stacked.csv '{ITEMS}' --no-checks").err
