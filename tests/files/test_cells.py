"""How one column of written cells is typed."""

import numpy as np
import pandas as pd
import pytest

from mixrank import MixRankError

LISTS = ["1", "2", "3", "1,2", "2,3", "1,2,3"] * 2 + ["1,3"]


def column(cells, separator=";", beside="7"):
    return f"x{separator}y\n" + "".join(f'"{cell}"{separator}{beside}\n' for cell in cells)


@pytest.mark.parametrize(
    "cells, options, expected, told",
    [
        (["1", "", "NA", "-3"], {}, [1, None, None, -3], ""),
        (["1", "n/a", ".", "#DIV/0!", "2"], {}, [1, None, None, None, 2], "read as missing"),
        (["0", "None", "1"], {}, [0, None, 1], "'None' was read as missing"),
        (["１２", "−3", "+4", "1e2"], {}, [12, -3, 4, 100], ""),
        (["1.234,5", "12,5"], {}, [1234.5, 12.5], ""),
        (["1,234.5", "1,234,567"], {}, [1234.5, 1234567], ""),
        (["1\u00a0234,5", "2"], {}, [1234.5, 2], ""),
        (["1'234.5", "2"], {}, [1234.5, 2], ""),
        (["0.125", "1.234"], {}, [0.125, 1.234], ""),
        (["1.234", "950"], {"decimal": ","}, [1234, 950], ""),
        (["1.234", "950"], {"decimal": "."}, [1.234, 950], ""),
        (["12.5%", "3%"], {}, [12.5, 3], "unit '%'"),
        (["$1,200.50", "$3"], {}, [1200.5, 3], "unit '$'"),
        (["01", "02", "10"], {}, [1, 2, 10], ""),
        (["007", "07", "7"], {}, ["007", "07", "7"], ""),
        (["007", "007", "120"], {}, ["007", "007", "120"], "as_number"),
        (["007", "120"], {"as_number": "x"}, [7, 120], ""),
        (
            ["9007199254740993", "9007199254740992"],
            {},
            ["9007199254740993", "9007199254740992"],
            "",
        ),
        (["1", "2", "3x"], {"as_number": "x"}, [1, 2, None], "'3x' is no number"),
        (["1", "2", "3x"], {"as_text": "x"}, ["1", "2", "3x"], ""),
        (["1", "99.0", "Refused"], {"na_values": [99, "refused"]}, [1, None, None], ""),
        (["None", "Some", "99"], {"na_values": [None, 99.0]}, ["None", "Some", None], ""),
        (["1", "98", "-1"], {"na_values": [-1, range(97, 100)]}, [1, None, None], ""),
        (["1", "99"], {"na_values": np.array(99)}, [1, None], ""),
        (["1", "12"], {"na_values": "1_2"}, [1, 12], ""),
        (["1", "99"], {"na_values": {"x": 99}}, [1, None], ""),
        (["1", "99"], {"na_values": {"y": 99}}, [1, 99], ""),
        (["1", "2", "3+"] * 3, {}, ["1", "2", "3+"] * 3, "'3+' recurs among numbers"),
        (["1 - Never", "2", "3", "4 - Always"], {}, ["1 - Never", "2", "3", "4 - Always"], ""),
        (LISTS, {}, LISTS, ""),
        (["Yes", "yes ", "Yes", "No", "NO."], {}, ["Yes"] * 3 + ["No"] * 2, "'yes ' as 'Yes'"),
        (["Yes", "yes", "N/A"], {"as_text": "x"}, ["Yes", "yes", "N/A"], ""),
        (["Yes", "N/A", "NA", "NO"], {}, ["Yes", None, None, "NO"], "'N/A', 'NA' was read"),
        (["None", "Some", "-"], {}, ["None", "Some", "-"], ""),
        (["ZA", "NA", "BW"], {}, ["ZA", "NA", "BW"], "kept as an answer"),
        (["ZA", "NA", "BW"], {"na_values": "NA"}, ["ZA", None, "BW"], ""),
        (["AA", "Aa", "aa"], {}, ["AA", "Aa", "aa"], "kept apart"),
        (["x7k", "x7K"], {}, ["x7k", "x7K"], "kept apart"),
        (["TRUE", "false", ""], {}, [True, False, None], ""),
        (["2020-01-31", ""], {}, [pd.Timestamp("2020-01-31"), None], ""),
        (["31.01.2020", "01.02.2020"], {}, ["31.01.2020", "01.02.2020"], ""),
    ],
)
def test_values(heard, listed, cells, options, expected, told):
    frame, said = heard(column(cells), **options)
    assert listed(frame["x"]) == expected
    assert told in said if told else not said


@pytest.mark.parametrize(
    "cells, options, cause",
    [
        (["1", "2", "3x", "4"], {}, r"Column 'x' holds numbers, but has the text '3x' \(row 4\)"),
        (["1.5"] * 300 + ["1.5o"], {}, r"'1.5o' \(row 302\)"),
        (["1"] * 300 + ["0x1F"], {}, r"'0x1F' \(row 302\)"),
        (["1.234", "950"], {}, r"'1.234' \(row 2\).*decimal="),
        (["1,234", "950"], {}, r"'1,234' \(row 2\).*decimal="),
        (["1.5", "2,5"], {}, "mixes a decimal point"),
        (["1.5", "2.5"], {"decimal": ","}, "no number with decimal=','"),
        (["1", "2", "None"], {}, "may mean zero or no answer"),
    ],
)
def test_doubts_are_refused_unless_the_column_is_not_wanted(heard, cells, options, cause):
    with pytest.raises(MixRankError, match=cause):
        heard(column(cells), **options)
    frame, said = heard(column(cells), columns="y", **options)
    assert (frame.to_dict("list"), said) == ({"y": [7] * len(cells)}, "")


@pytest.mark.parametrize(
    "cell, separator, beside, expected",
    [
        ("1.234", ";", "0,5", 1234),
        ("1.234", ";", "0.5", 1.234),
        ("1,234", ";", "0,5", 1.234),
        ("1,234", ",", "0.5", 1234),
        ("1.234", ",", "7", 1.234),
        ("1.234", ",", '"0,5"', 1234),
    ],
)
def test_other_columns_settle_an_ambiguous_mark(heard, cell, separator, beside, expected):
    assert heard(column([cell], separator, beside))[0]["x"].tolist() == [expected]


def test_one_warning_covers_all_columns_with_the_same_cause(heard):
    said = heard("a,b\n1,n/a\nn/a,2\n")[1]
    assert said == "In columns 'a', 'b', 'n/a' was read as missing."
