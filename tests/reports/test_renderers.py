import re
import unicodedata
from html.parser import HTMLParser

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mixrank.reports import html, latex, text
from mixrank.reports.document import Bullets, Facts, Section, Table
from mixrank.reports.words import joined, label

NAMES = st.text(max_size=200) | st.text("年é\u0301 x\n", min_size=60, max_size=200)
OUR_TAGS = {"div", "h3", "h4", "p", "ul", "li", "table", "thead", "tbody", "tr", "th", "td"}
seeded = settings(derandomize=True, deadline=None, max_examples=100)


def everywhere(name):
    table = Table(("Column", "Type", "Levels"), ((name, "binary", "2"),), "wlr")
    return [Section("Title", (name, Facts((("Split", name),)), table, Bullets((name,))))]


def terminal_width(line):
    visible = (c for c in line if unicodedata.category(c) not in ("Mn", "Me", "Cf"))
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in visible)


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


@pytest.mark.parametrize(
    ("name", "columns", "shown"),
    [
        ("age", 9, "age"),
        ("a\nb\x1b\u202e", 20, r"a\nb\x1b\u202e"),
        ("no\xa0break", 9, "no break"),
        ("می\u200cروم", 9, "می\u200cروم"),
        ("question_17", 9, "que..._17"),
        ("一二三四五六", 11, "一二...五六"),
        (" ", 9, "' '"),
    ],
)
def test_labels(name, columns, shown):
    assert label(name, columns) == shown


@pytest.mark.parametrize(
    ("columns", "shown"), [(0, "aa, 2 more"), (8, "aa, bb, 1 more"), (12, "aa, bb, cc")]
)
def test_a_list_counts_the_names_that_do_not_fit(columns, shown):
    assert joined(["aa", "bb", "cc"], ", ", columns) == shown


@seeded
@given(NAMES)
def test_text_fits_80_columns_and_holds_no_control_character(name):
    for line in text.render(everywhere(name)).split("\n"):
        assert terminal_width(line) <= 80
        assert not any(unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") for c in line)


def test_wrapping_loses_no_letter():
    assert text.render(everywhere("年" * 99 + " " + "z" * 150)).count("年") == 4 * 99
    assert text.render(everywhere("年" * 99 + " " + "z" * 150)).count("z") == 4 * 150


def test_wide_letters_keep_a_table_aligned():
    table = Table(("Column", "Levels"), (("年齢", "2"), ("age", "12")), "wr")
    lines = text.render([Section("Title", (table,))]).splitlines()[2:]
    assert lines == ["Column  Levels", "年齢         2", "age         12"]


@pytest.mark.parametrize("name", ["<b>x</b>", "</td><script>", "&amp; \"a\" 'b'", "<!--", "年齢"])
def test_html_shows_a_name_as_it_is(name):
    source = html.render(everywhere(name))
    assert source.isascii()
    assert Page(source).texts.count(name) == 4
    assert Page(source).tags <= OUR_TAGS


@pytest.mark.parametrize(
    ("name", "source"),
    [
        ("50% & $y", r"50\% \& \$y"),
        ("a_b#{}", r"a\_b\#\{\}"),
        (r"\input x", r"\textbackslash{}input x"),
        ("^^5c~", r"\textasciicircum{}\textasciicircum{}5c\textasciitilde{}"),
        ("<a|b>", r"\textless{}a\textbar{}b\textgreater{}"),
        ("[1]*", "{[}1{]}{*}"),
        ("a--b", "a-{}-b"),
        ("Größe", r"Gr\"{o}\ss{}e"),
        ("e\u0301", r"\'{e}"),
        ("α", r"$\alpha$"),
        ("年", r"\mixrankchar{年}{5E74}"),
    ],
)
def test_latex_escapes(name, source):
    assert latex.render(everywhere(name)).count(source) == 4


@seeded
@given(NAMES | st.text("\\{}$&%#^_~ a", max_size=60))
def test_no_name_changes_the_structure_of_the_latex(name):
    source = latex.render(everywhere(name))
    source = "\n".join(line for line in source.split("\n") if "providecommand" not in line)
    bare = re.sub(r"\\[^a-zA-Z]|\$\\[a-zA-Z]+\$", "", source)
    assert bare.count("{") == bare.count("}")
    assert bare.count("&") == 4
    assert not set(bare) & set("$%#^_~")


def test_a_tall_latex_table_can_break_across_pages():
    table = Table(("Column",), tuple((f"row{at} " + "word " * 20,) for at in range(30)), "w")
    source = latex.render([Section("Title", (table,))])
    assert source.count(r"\begin{tabular}") >= 4
    assert re.findall(r"row(\d+)", source) == [str(at) for at in range(30)]


def test_a_fits_names_stay_text_in_every_section(awkward):
    summary = awkward.summary(full=True)
    page = Page(summary.as_html())
    assert page.tags <= OUR_TAGS
    for name in ("<b>x</b>", "<i>constant</i> $", "<u>w</u> %"):
        assert name in "".join(page.texts)
        assert name in summary.as_text()
    assert not re.search(r"(?<!\\)[%$]", summary.as_latex())
    assert max(map(terminal_width, summary.as_text().split("\n"))) <= 80
