"""The options of `read`, its limits, and properties that hold for any file."""

import csv
import gzip
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mixrank import MixRankError
from mixrank.files import read, source

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"columns": ["scor"]}, "no column 'scor'. Did you mean 'score'"),
        ({"as_text": "zzz"}, "Its columns are 'score', 'vote'"),
        ({"na_values": {"zzz": 9}}, "no column 'zzz'"),
        ({"as_text": "vote", "as_number": "vote"}, "both"),
        ({"sheet": 1}, "does not apply to text files"),
        ({"header_row": -1}, "not a row number"),
        ({"header_row": 9}, "empty row"),
        ({"decimal": ";"}, "not a decimal mark"),
        ({"separator": ";;"}, "cannot separate"),
        ({"encoding": "klingon"}, "not known"),
        ({"encoding": "ascii"}, "not valid ascii"),
    ],
)
def test_bad_options(heard, options, cause):
    with pytest.raises(MixRankError, match=cause):
        heard("score,vote\n1,é\n", **options)


def test_bad_paths(tmp_path):
    for path, cause in [(tmp_path / "no.csv", "no file"), (tmp_path, "Cannot open"), (3, "int")]:
        with pytest.raises(MixRankError, match=cause):
            read(path)


def test_an_open_text_file():
    assert read(io.StringIO("a,b\né,2\n")).to_dict("list") == {"a": ["é"], "b": [2]}


def test_the_size_limit_counts_unpacked_bytes(heard, monkeypatch):
    monkeypatch.setattr(source, "MAX_BYTES", 1000)
    with pytest.raises(MixRankError, match="more than the limit"):
        heard(gzip.compress(b"a,b\n" + b"1,2\n" * 1000))


ANSWERS = [
    st.integers(-(10**9), 10**9),
    st.integers(0, 5),
    st.floats(allow_nan=False, allow_infinity=False, min_value=-1e12, max_value=1e12),
    st.sampled_from(["None", "a, b", "a; b", 'the "best"', "two\nlines", "Köln", "很好", "#1"]),
]


@st.composite
def tables(draw):
    n_rows = draw(st.integers(3, 12))
    table = {"id": list(range(1, n_rows + 1))}
    for j, answers in enumerate(draw(st.lists(st.sampled_from(ANSWERS), min_size=1, max_size=4))):
        table[f"q{j}"] = draw(st.lists(answers | st.none(), min_size=n_rows, max_size=n_rows))
    return table


@seeded
@given(
    table=tables(),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    line_end=st.sampled_from(["\n", "\r\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.booleans(),
)
def test_what_the_csv_module_writes_comes_back(
    heard, listed, table, separator, decimal, encoding, line_end, quoting, title
):
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter=separator, lineterminator=line_end, quoting=quoting)
    writer.writerows([["A poll"], [], table] if title else [table])
    for row in zip(*table.values(), strict=True):
        writer.writerow(repr(x).replace(".", decimal) if isinstance(x, float) else x for x in row)
    frame, _ = heard(buffer.getvalue().encode(encoding), decimal=decimal)
    assert {name: listed(frame[name]) for name in frame} == table


PIECES = [*',;\t "\n\r.-019aN#é\0', "NA", "1,5", "1.234", "Total", "sep=", "1e999", "2020-13-01"]


def test_any_content_gives_a_table_or_a_refusal_on_one_line(heard):
    texts = st.lists(st.sampled_from(PIECES), max_size=40).map("".join)
    accepted = []

    @seeded
    @given(st.binary(max_size=60) | texts | texts.map("a,b\n".__add__))
    def read_or_refuse(content):
        try:
            frame, _ = heard(content)
        except MixRankError as error:
            assert "\n" not in str(error)
        else:
            assert frame.size and frame.columns.is_unique
            accepted.append(content)

    read_or_refuse()
    assert len(accepted) >= 30  # of 150
