"""The report's HTML and its style. All text enters the page through `tag`."""

import base64
import html
import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from itertools import islice
from typing import NamedTuple

from cfo._text.files import printable

_MOST_ROWS = 1000
STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c1c1c; max-width: 62em; margin: 2em auto;
       padding: 0 1em; overflow-wrap: break-word; print-color-adjust: exact }
h1 { font-size: 1.6em; margin-bottom: .2em }
h2 { font-size: 1.25em; margin-top: 1.8em; border-bottom: 1px solid #ccc }
h3 { font-size: 1em; margin: 1.4em 0 .3em }
h2, h3, .lead { break-after: avoid }
.scroll { overflow-x: auto; margin: .8em 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .2em 1.2em .2em .3em; border-bottom: 1px solid #e6e6e6;
         vertical-align: top }
tr, img { break-inside: avoid }
pre { background: #f4f4f4; padding: .6em; white-space: pre-wrap; font-size: .85em }
img { max-width: 100% }
.verdict { padding: .7em 1em; border-left: 5px solid #2e7d32; background: #edf6ed }
.verdict.bad { border-color: #c62828; background: #fbecec }
.warning { padding: .5em 1em; border-left: 5px solid #e8820c; background: #fdf3e6 }
.line { font: .8em monospace; white-space: pre-wrap }
.number { white-space: nowrap }
.active { color: #9a5200; font-weight: 600 }
.violated { color: #c62828; font-weight: 600 }
.bar { border-right: .6em solid #fff; min-width: 6em; white-space: nowrap }
footer, .note { color: #666; font-size: .9em }
footer { margin-top: 2.5em }
@media (max-width: 40em) { table { font-size: .85em } th, td { padding-right: .5em } }
@media print { body { font-size: 12px; margin: 0 } .scroll { overflow: visible }
               th, td { padding-right: .5em } .bar { min-width: 0 } }
"""


class Marked(NamedTuple):
    """A cell with one of the style's classes. A bar fills its `share` of it."""

    text: str
    kind: str
    share: float = 0.0


def tag(name: str, text: str, kind: str = "", share: float = 0.0) -> str:
    """Wrap text in an HTML element, escaped.

    `kind` is its class, and `share` the width of a bar.
    """
    if kind:
        attributes = f' class="{kind}"'
    else:
        attributes = ""
    if share:
        attributes += f' style="background: linear-gradient(90deg, #c9ddf3 {share:.0%}, #fff 0)"'
    return f"<{name}{attributes}>{html.escape(printable(text))}</{name}>"


def table(header: Sequence[str], rows: Iterable[Sequence[str | Marked]]) -> str:
    """Make an HTML table. A column with no text in any row is left out."""
    cells = [
        [cell if isinstance(cell, Marked) else Marked(cell, "") for cell in row]
        for row in islice(rows, _MOST_ROWS + 1)
    ]
    kept = [k for k in range(len(header)) if any(row[k].text for row in cells)]
    if any(header):
        lines = ["".join(tag("th", header[k]) for k in kept)]
    else:
        lines = []
    for row in cells[:_MOST_ROWS]:
        lines.append("".join(tag("td", row[k].text[:500], *row[k][1:]) for k in kept))
    body = "".join(f"<tr>{line}</tr>\n" for line in lines)
    if not cells:
        return ""
    more = ""
    if len(cells) > _MOST_ROWS:
        more = tag("p", f"These are the first {_MOST_ROWS:,} rows.", "note")
    return f'<div class="scroll"><table>\n{body}</table></div>{more}'


def image(data: bytes, description: str) -> str:
    source = f"data:image/png;base64,{base64.b64encode(data).decode()}"
    return f'<img alt="{description}" src="{source}">'


def number(value: float, digits: int, unit: str = "") -> str:
    """Format a number, with an exponent only if it is very large or very small."""
    if not math.isfinite(value):
        if math.isnan(value):
            return "none"
        return str(value)
    text = f"{value:.{digits}g}"
    if "e+" in text and abs(value) < 1e7:
        text = f"{Decimal(text):f}"
    return f"{text} {unit}".rstrip()
