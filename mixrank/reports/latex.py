"""A summary as a LaTeX fragment that needs no package.

The tables of characters are mixrank's own, because pylatexenc writes commands that the default font
encoding lacks, as for Cyrillic or Polish letters, and these would stop the user's document.
"""

from __future__ import annotations

import re
import string
import unicodedata
from collections.abc import Iterator, Sequence

from mixrank.reports.document import Block, Bullets, Facts, Row, Section, Table
from mixrank.reports.words import printable, when, width

_OPENING = (
    r"\par\begingroup\raggedright",
    r"\setlength{\parskip}{\smallskipamount}\renewcommand{\arraystretch}{1.15}",
)
# A letter that the engine or the font lacks is printed as its code point, and stops nothing.
_FALLBACK = (
    r"\providecommand{\mixrankchar}[2]{\ifdefined\Umathcode\iffontchar\font\string"
    r'"#2 #1\else[U+#2]\fi\else[U+#2]\fi}'
)
_COMMANDS = {
    "\\": "textbackslash", "^": "textasciicircum", "~": "textasciitilde", "`": "textasciigrave",
    "<": "textless", ">": "textgreater", "|": "textbar",
    "ß": "ss", "æ": "ae", "Æ": "AE", "œ": "oe", "Œ": "OE", "ø": "o", "Ø": "O", "ł": "l", "Ł": "L",
    "ı": "i", "–": "textendash", "—": "textemdash", "‘": "textquoteleft", "’": "textquoteright",
    "“": "textquotedblleft", "”": "textquotedblright", "¿": "textquestiondown", "…": "dots",
    "¡": "textexclamdown", "€": "texteuro", "£": "pounds", "°": "textdegree", "µ": "textmu",
    "²": "texttwosuperior", "³": "textthreesuperior", "×": "texttimes", "±": "textpm", "§": "S",
}  # fmt: skip
_GREEK = {
    "α": "alpha", "β": "beta", "γ": "gamma", "δ": "delta", "ε": "varepsilon", "ζ": "zeta",
    "η": "eta", "θ": "theta", "ι": "iota", "κ": "kappa", "λ": "lambda", "μ": "mu", "ν": "nu",
    "ξ": "xi", "π": "pi", "ρ": "rho", "σ": "sigma", "τ": "tau", "υ": "upsilon", "φ": "varphi",
    "χ": "chi", "ψ": "psi", "ω": "omega", "Δ": "Delta", "Σ": "Sigma", "Ω": "Omega",
}  # fmt: skip
# LaTeX's default font encoding lacks these.
_IN_T1 = {
    "ą": "k a", "Ą": "k A", "ę": "k e", "Ę": "k E", "ð": "dh", "Ð": "DH", "đ": "dj", "Đ": "DJ",
    "þ": "th", "Þ": "TH", "«": "guillemotleft", "»": "guillemotright", "„": "quotedblbase",
}  # fmt: skip
_SYMBOLS = {
    **{character: rf"$\{name}$" for character, name in _GREEK.items()},
    **{c: rf"{{\fontencoding{{T1}}\selectfont\{name}}}" for c, name in _IN_T1.items()},
    **{character: rf"\{name}{{}}" for character, name in _COMMANDS.items()},
    **{character: "\\" + character for character in "#$%&_{}"},
    # After "\\" or "\item", these would be read as an option.
    **{character: f"{{{character}}}" for character in "[]*"},
    '"': r"\texttt{\char34}",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
_LONG_WORD = 24
_NAME_COLUMNS = 24
_PAGE_LINES = 36


def render(sections: Sequence[Section]) -> str:
    lines = []
    for at, section in enumerate(sections):
        heading = r"\subsubsection*" if at else r"\subsection*"
        lines.append(f"{heading}{{{_text(section.title)}}}")
        for block in section.blocks:
            lines += _block(block)
    fallback = [_FALLBACK] if any(r"\mixrankchar" in line for line in lines) else []
    return "\n".join([*_OPENING, *fallback, *lines, r"\endgroup"])


def _block(block: Block) -> list[str]:
    if isinstance(block, Table):
        return [line for rows in _pages(block.rows) for line in _table(block, rows)]
    if isinstance(block, Facts):
        return _list([(_text(name), text) for name, text in block.rows], "8.5em")
    if isinstance(block, Bullets):
        return _list([(r"\textbullet", text) for text in block.entries], "1em")
    return [_text(str(block)) + r"\par"]


def _list(entries: Sequence[tuple[str, str]], indent: str) -> list[str]:
    lengths = {"leftmargin": indent, "labelwidth": indent}
    lengths |= dict.fromkeys(("labelsep", "topsep", "partopsep", "itemsep", "parsep"), "0pt")
    settings = "".join(rf"\setlength{{\{name}}}{{{value}}}" for name, value in lengths.items())
    items = [rf"\item[{mark}\hfill] {_text(text)}" for mark, text in entries]
    return [rf"\begin{{list}}{{}}{{{settings}}}", *items, r"\end{list}"]


def _pages(rows: Sequence[Row]) -> Iterator[list[Row]]:
    """Cut the rows into runs that fit a page, since a tabular cannot break across pages."""
    page: list[Row] = []
    lines = 0
    for row in rows:
        height = 1 + max(map(_length, row)) // _NAME_COLUMNS
        if page and lines + height > _PAGE_LINES:
            yield page
            page, lines = [], 0
        page.append(row)
        lines += height
    yield page


def _table(table: Table, rows: Sequence[Row]) -> list[str]:
    wraps = [
        kind == "w" and max(_length(row[at]) for row in table.rows) > _NAME_COLUMNS / 2
        for at, kind in enumerate(table.align)
    ]
    paragraph = rf"p{{{0.4 / max(sum(wraps), 1):.2f}\linewidth}}"
    columns = "".join(
        paragraph if wrap else kind.replace("w", "l")
        for kind, wrap in zip(table.align, wraps, strict=True)
    )

    def line(row: Row) -> str:
        cells = zip(wraps, map(_text, row), strict=True)
        return " & ".join(when(wrap, r"\raggedright ") + cell for wrap, cell in cells)

    header, *body = (line(row) + r" \tabularnewline" for row in (table.header, *rows))
    opening = rf"{{\small\begin{{tabular}}{{@{{}}{columns}@{{}}}}"
    return [opening, r"\hline", header, r"\hline", *body, r"\hline", r"\end{tabular}\par}"]


def _length(text: str) -> int:
    """Return the columns at worst, when every letter outside ASCII is printed as a code point."""
    return width(text) + 7 * sum(not character.isascii() for character in text)


def _text(text: str) -> str:
    words = []
    for word in unicodedata.normalize("NFC", printable(text)).split(" "):
        separator = r"\allowbreak{}" if _length(word) > _LONG_WORD else ""
        words.append(separator.join(map(_character, word)))
    return re.sub(r"([-,'])(?=\1)", r"\1{}", " ".join(words))  # No ligatures.


def _character(character: str) -> str:
    if character in _SYMBOLS or character.isascii():
        return _SYMBOLS.get(character, character)
    parts = unicodedata.normalize("NFD", character)
    if parts[0] in string.ascii_letters and parts[1:] in _ACCENTS:
        return rf"\{_ACCENTS[parts[1:]]}{{{parts[0]}}}"
    return rf"\mixrankchar{{{character}}}{{{ord(character):04X}}}"
