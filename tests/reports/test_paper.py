"""`report`: what each kind of file holds."""

import csv
import io
import re
from html.parser import HTMLParser

import docx
import openpyxl
import pandas as pd
import pytest
from inference import plain
from matplotlib import pyplot
from sample.support import DESIGN, with_design

import mixrank
from mixrank import MixRankError, report
from mixrank.reports.paper import files

pytestmark = pytest.mark.filterwarnings("ignore::mixrank.MixRankWarning")
ITEMS = "starts_with('q')"
DATA = with_design(plain.three_classes())
DATA.attrs["variable_labels"] = {"q0": "<script>x</script> & \x00", "age": "=1+1", "y": "<r>&</r>"}
NAMES = ["Low", "=SUM(A1)", "<b>$x$"]
TABLE = mixrank.compare_classes(ITEMS, DATA, 3, missing="fiml", **DESIGN)
FIT = TABLE.fits[3].rename(NAMES)
COUNT = mixrank.estimate(ITEMS, DATA, missing="fiml", **DESIGN)
STEPS = {"covariates": "age + sex", "outcomes": ["y", "vote"], "adjust": "sex", "reference": 2}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    return lambda name: report(folder / name, FIT, COUNT, TABLE, data=DATA, **STEPS)


def test_a_word_file_has_real_tables_figures_and_references(written):
    before = pyplot.get_fignums()
    paper = docx.Document(written("paper.docx"))
    assert pyplot.get_fignums() == before
    captions = [p.text.split("\n") for p in paper.paragraphs if p.style.name == "Caption"]
    titles = [title for number, title in captions if number.startswith("Table")]
    assert (len(titles), len(paper.inline_shapes)) == (len(paper.tables), 4)
    tables = dict(zip(titles, paper.tables, strict=True))
    shares = [[cell.text for cell in row.cells] for row in tables["Class Prevalence"].rows]
    estimate, error, low, high = (f"{x:.3f}"[1:] for x in FIT.shares.iloc[1])
    assert shares[2] == ["=SUM(A1)", estimate, error, f"[{low}, {high}]"]
    bold = [
        r.text
        for c in tables["Fit of the Latent Class Models"].columns[4].cells
        for r in c.paragraphs[0].runs
        if r.bold
    ]
    assert bold == [f"{TABLE.tidy()['bic'].min():,.1f}"]

    text = " ".join(p.text for p in paper.paragraphs if p.style.name == "Normal")
    # Each table and figure is named in the text, under the number that its caption has.
    assert {*re.findall(r"(?:Table|Figure) \d+", text)} == {number for number, _ in captions}
    assert dict(captions)[re.search(r"(Table \d+) gives the odds", text)[1]].endswith("Covariates")
    assert "full-information maximum likelihood" in text and "primary sampling units" in text
    listed = [p.text for p in paper.paragraphs if p.style.name == "Bibliography"]
    assert sorted(re.search(r"\d{4}", each)[0] for each in listed) == sorted(
        year
        for _, year in {
            *re.findall(r"(\w+)(?: & \w+| and \w+| et al\.|'s)?,? \(?((?:19|20)\d\d)\b", text)
        }
    )
    assert "bootstrap" not in text and not any("McLachlan" in each for each in listed)


def test_a_web_page_keeps_users_text_as_text(written):
    tags, texts = [], []
    parser = HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda *tag: tags.append(tag), texts.append
    parser.feed(written("paper.html").read_text(encoding="ascii"))
    assert "<b>$x$" in texts and "<script>x</script> & \\x00" in texts
    assert not {"script", "r"} & {tag for tag, _ in tags}
    sources = [value for _, pairs in tags for name, value in pairs if name in ("src", "href")]
    assert len(sources) == 5 and all(each.startswith("data:") for each in sources)


def test_a_users_label_cites_no_work(tmp_path):
    data = plain.three_classes()
    data.attrs["variable_labels"] = {"q0": "Scale of Akaike 1974"}
    page = report(tmp_path / "t.html", mixrank.fit_classes(ITEMS, data, 1)).read_text()
    assert "Scale of Akaike 1974" in page and "Akaike, H." not in page
    assert "Goodman, L. A. (1974)" in page


def test_a_workbook_has_numbers_as_numbers_and_no_formula(written):
    path = written("paper.xlsx")
    book, sheets = openpyxl.load_workbook(path), pd.read_excel(path, None)
    assert not any(c.data_type == "f" for sheet in book for row in sheet.rows for c in row)
    odds = next(table for name, table in sheets.items() if "membership" in name)
    wanted = FIT.regress("age + sex", DATA, reference=2)
    assert odds["Class"].tolist() == wanted["class"].tolist() and odds["Term"][1] == "=1+1"
    for ours, theirs in [("Log odds", "estimate"), ("Log odds low", "conf_low"), ("p", "p_value")]:
        assert odds[ours].tolist() == pytest.approx(wanted[theirs], rel=1e-12)
    assert odds["95% CI high"][1] == pytest.approx(wanted["odds_ratio_high"][1], rel=1e-12)
    assert next(t for n, t in sheets.items() if "Outcomes by" in n)["Outcome"][0] == "<r>&</r>"
    assert sheets["Notes"]["Sheet"].tolist() == book.sheetnames[:-1]


def test_csv_goes_to_one_file_or_a_folder(written, tmp_path):
    lines = [*csv.reader(io.StringIO(written("paper.csv").read_text(encoding="utf-8")))]
    row = lines[lines.index(["Table 4. Class prevalence"]) + 3]
    assert row[0] == "'=SUM(A1)" and [*map(float, row[1:])] == FIT.shares.iloc[1].tolist()
    report(tmp_path, FIT)
    shares = pd.read_csv(tmp_path / "1-class-prevalence.csv")
    assert shares["95% CI low"].tolist() == pytest.approx(FIT.shares["conf_low"], rel=1e-12)


def test_a_summary_gives_an_interval_as_two_numbers():
    fit = mixrank.fit_classes(f"{ITEMS} ~ age", DATA, 2)
    lines = [*csv.reader(io.StringIO(fit.summary(full=True).as_csv()))]
    row = next(line for line in lines if "(Intercept)" in line)
    assert [*map(float, row[2:6])] == fit.coefficients.iloc[0, 2:6].tolist() and float(row[4]) < 0
    assert not any(" to " in cell and cell[1:2] == "-" for line in lines for cell in line)


def titles(path):
    return pd.read_excel(path, "Notes")["Title"].tolist()


def test_the_count_and_the_table_are_made_from_the_data_unless_declined(tmp_path):
    fit = mixrank.fit_classes(".", data := mixrank.datasets.load("lsat7"), 2, freq="count")
    path = tmp_path / "t.xlsx"
    assert titles(report(path, fit, data=data))[:3] == [
        "Fit of the latent class models",
        "Classification and tests of the models",
        "Classes needed to make the items independent",
    ]
    assert titles(report(path, fit, data=data, complete=False))[0] == "Class prevalence"
    with pytest.raises(MixRankError, match="another sample"):
        report(path, fit, data=data[1:])


def test_every_kind_of_result_makes_a_report(tmp_path):
    data = mixrank.simulate.paper_design(1).sample(150, seed=1)
    for results in (
        [mixrank.estimate(".", data, method="svt")],
        [mixrank.estimate(".", data, method="ks", criterion="bic")],
        [mixrank.compare_classes(".", data, 1)],
        [mixrank.fit_classes(".", data, 1)],
        [mixrank.fit_classes(ITEMS, DATA, 2, links=[("q0", "q5")])],
        [
            table := mixrank.compare_classes(".", data, 2, covariances=["zero", "equal"]),
            table.models["normal/equal/equal"][2],
        ],
    ):
        assert titles(report(tmp_path / "t.xlsx", *results))
    assert "Correlations within classes" in titles(tmp_path / "t.xlsx")
    steps = {"covariates": "age", "one_step": True, "complete": False}
    assert titles(report(tmp_path / "t.xlsx", FIT, data=DATA, **steps))[-3:] == [
        "Classes of the one-step model",
        "Counts and classification",
        "Separation of the classes",
    ]


@pytest.mark.parametrize(
    ("name", "results", "keywords", "said"),
    [
        ("t.pdf", [FIT], {}, "End it in .docx"),
        ("no/t.html", [FIT], {}, "no folder"),
        ("t.html", [], {}, "given nothing"),
        ("t.html", [FIT, FIT], {}, "at most one"),
        ("t.html", [FIT, DATA], {}, "data=data"),
        ("t.html", [FIT], {"covariates": "age"}, "need fitted classes and their rows"),
        ("t.html", [TABLE], {"outcomes": "y", "data": DATA}, r"table.fits\[3\]"),
        ("t.html", [FIT], {"adjust": "age"}, "goes with outcomes"),
        ("t.html", [FIT], {"items": ["zz"]}, "no item 'zz'"),
        ("t.html", [FIT, mixrank.compare_classes("q0 + q1", DATA, 1)], {}, "differ in their items"),
        ("t.html", [FIT, mixrank.compare_classes(ITEMS, DATA, 1)], {}, "differ in their design"),
    ],
)
def test_refusals_write_nothing(tmp_path, name, results, keywords, said):
    with pytest.raises(MixRankError, match=said):
        report(tmp_path / name, *results, **keywords)
    assert not [*tmp_path.iterdir()]


def test_word_says_what_it_needs(monkeypatch, tmp_path):
    monkeypatch.setattr(files, "find_spec", lambda name: None)
    with pytest.raises(MixRankError, match="pip install python-docx"):
        report(tmp_path / "t.docx", FIT)
