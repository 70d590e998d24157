import inspect

import pytest

import mixrank

DATA = mixrank.datasets.load("lsat7")
FRONTS = mixrank.estimate, mixrank.fit_classes, mixrank.compare_classes


@pytest.mark.parametrize(
    ("function", "remedy"),
    [*zip(FRONTS, ["use fit_classes", "Use n_classes", "Use max_classes"], strict=True)],
)
def test_every_foreign_keyword_is_translated_at_once(function, remedy):
    with pytest.raises(mixrank.MixRankError, match=f"(?s){remedy}.*n_init=.*Use starts") as error:
        function(".", DATA, n_components=2, n_init=10)
    assert isinstance(error.value, TypeError)


@pytest.mark.parametrize("function", [*FRONTS, mixrank.MixRank, mixrank.MixRank.from_formula])
def test_help_shows_every_keyword_with_its_default_and_explains_it(function):
    parameters = inspect.signature(function).parameters
    assert parameters["missing"].default == "fiml"
    assert {"freq", "imputations"} <= parameters.keys()
    assert "keywords" not in parameters
    headings = [line.partition(" : ")[0] for line in inspect.getdoc(function).splitlines()]
    assert parameters.keys() <= {name.strip("*") for h in headings for name in h.split(", ")}


def test_an_unknown_keyword_stays_a_plain_type_error():
    with pytest.raises(TypeError, match="unexpected keyword argument 'colour'"):
        mixrank.fit_classes(".", DATA, 2, colour=1)
