import pandas as pd
import pytest
from sample.support import beside, coded, doubts

from mixrank.sample.items.order import category_order

SIZES = pd.CategoricalDtype(["small", "unused", "medium", "large"], ordered=True)

SIZED = pd.Series(["large", "small", "medium"] * 10, dtype=SIZES)


@pytest.mark.parametrize(
    ("values", "term", "codes", "order"),
    [
        (SIZED, "v", [2, 0, 1], None),
        (SIZED, "N(v)", [4, 1, 3], None),
        (SIZED.cat.as_unordered(), "O(v)", [2, 0, 1], "'small', 'medium', 'large'"),
        (["10 best", "2 good", "1 bad"] * 10, "O(v)", [2, 1, 0], "'1 bad', '2 good', '10 best'"),
        (["10", "-2", "1.5"] * 10, "O(v)", [2, 0, 1], "'-2', '1.5', '10'"),
        (pd.Categorical([5, 1, 20, "?"] * 8, [1, 5, 20, "?"], True), "N(v)", [5, 1, 20], None),
    ],
)
def test_order_of_labels(values, term, codes, order):
    result = beside(values, formula=f"{term} + other", na_values="?")
    assert coded(result)[0][:3].tolist() == codes
    assert [order in note for note in doubts(result)] == ([True] if order else [])


@pytest.mark.parametrize(
    ("parts", "order", "settled"),
    [
        (["zm", "ma"], "zma", True),
        (["za", "zma"], "zma", True),
        (["zm", "za"], "zam", False),
        (["zma", "amz"], "amz", False),
    ],
)
def test_order_from_parts_that_list_different_categories(parts, order, settled):
    neighbours = [(part[at], part[at + 1]) for part in parts for at in range(len(part) - 1)]
    assert category_order("amz", neighbours) == (list(order), settled)


SCALES = """\
Strongly disagree|Disagree|Neither agree nor disagree|Agree|Strongly Agree
Strongly disagree|Somewhat disagree|Somewhat agree|Agree|Strongly agree
Disagree strongly|Disagree a little|Neutral|Agree a little|Agree strongly
Extremely dissatisfied|Somewhat dissatisfied|Neither satisfied nor dissatisfied|Very satisfied
VERY UNLIKELY|UNLIKELY|LIKELY
Never|Rarely|Sometimes|Often|Always
Not at all worried|Slightly worried|Moderately worried|Very worried|Extremely worried
Not important|Important|Very important
Poor|Fair|Good|Very good|Excellent
Low|Medium|High
Never|Monthly|Weekly|Daily
Stimme überhaupt nicht zu|Stimme eher nicht zu|Teils/teils|Stimme eher zu|Stimme voll zu
Trifft nicht zu|Trifft eher zu|Trifft zu
Pas du tout d'accord|Plutôt pas d'accord|Plutôt d'accord|Tout à fait d'accord
Pas du tout d’accord|Pas d’accord|Neutre|D’accord|Tout à fait d’accord
Muy en desacuerdo|En desacuerdo|Ni de acuerdo ni en desacuerdo|De acuerdo|Muy de acuerdo
Discordo totalmente|Discordo|Concordo|Concordo totalmente
Helemaal oneens|Oneens|Neutraal|Eens
1 Extremely well|2 Quite well|3 Not too well
1 - Not at all|2|3|4|5 - Very
-2 = bad|0 = so-so|2 = good
Worst (1)|Middling (2)|Best (3)"""

OTHERS = """\
Red|Green|Blue
Agree|Disagree|Don't know
1 Agree|2 Neutral|3 Disagree|4 Don't know
Agree|Disagree|Sometimes
Never|Often|Frequently
1 year|3 months|6 weeks
1|2|3
Good|Depends|Waste of time"""


@pytest.mark.parametrize("scale", SCALES.splitlines())
def test_a_scale_in_words_is_ordinal_in_its_own_order(scale):
    labels = scale.split("|")
    result = beside(sorted(labels) * 10)
    column = result.sample.columns[0]
    assert (column.kind, list(column.labels), result.notes) == ("ordinal", labels, ())
    codes = result.codebook.encode([pd.Series(labels), pd.Series([0] * len(labels))])
    assert codes[0].tolist() == list(range(len(labels)))


@pytest.mark.parametrize("answers", OTHERS.splitlines())
def test_an_order_that_is_not_certain_is_not_guessed(answers):
    assert beside(answers.split("|") * 10).sample.columns[0].kind == "nominal"


def test_the_user_has_the_last_word():
    answers = ["Low", "Medium", "High"] * 10
    assert beside(answers, formula="C(v) + other").sample.columns[0].kind == "nominal"
    assert beside(pd.Categorical(answers)).sample.columns[0].kind == "nominal"
