"""A report as a whole web page, with its pictures inside it, so that it needs no network."""

from __future__ import annotations

import base64
from collections.abc import Mapping, Sequence

from mixrank.reports import html
from mixrank.reports.document import Section

_HEAD = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<style>
body {font-family: system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 48em;
  margin: 2em auto; padding: 0 1em}
h3 {font-size: 1.5em; line-height: 1.25}
h4 {font-size: 1.15em; border-bottom: 1px solid #ccc; padding-top: .8em}
figure {margin: 1.5em 0; break-inside: avoid}
figcaption {font-size: .9em; color: #444}
img {display: block; max-width: 100%; max-height: 44em; margin: 0 auto .5em}
table {display: block; overflow-x: auto}
table:has(th:nth-child(8)) {font-size: .8em; overflow-wrap: normal}
table:has(th:nth-child(8)) :is(td, th) {padding-right: .6em !important}
</style>"""


def page(sections: Sequence[Section], pictures: Mapping[str, bytes], after: int) -> str:
    """The `pictures` are PNG files by their captions, and follow so many sections."""
    figures = [
        f'<figure><img alt="{html.as_text(caption.partition(".")[0])}" '
        f'src="data:image/png;base64,{base64.b64encode(picture).decode()}">'
        f"<figcaption>{html.as_text(caption)}</figcaption></figure>"
        for caption, picture in pictures.items()
    ]
    return "\n".join(
        [
            _HEAD,
            f"<title>{html.as_text(sections[0].title)}</title>",
            "</head>",
            "<body>",
            html.render(sections, {after: figures}),
            "</body>",
            "</html>",
        ]
    )
