"""A report's page and its plain parts. It loads nothing from outside, and every outside text goes through `escape`."""

from collections.abc import Iterable, Sequence
from html import escape

MAX_ROWS, _SHORT = 200, 20  # A cell of no more letters is not broken.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# Sizes in print suit the narrower of A4 and Letter, and the shorter.
_STYLE = """
body{font:15px/1.45 system-ui,sans-serif;color:#1b1b1b;max-width:960px;margin:2em auto;
     padding:0 1em;overflow-wrap:break-word}
h1{font-size:1.7em;margin:0}h2{font-size:1.3em;border-bottom:1px solid #ccc;margin:1.3em 0 .4em}
h3{font-size:1.05em;margin:1em 0 .3em}p{margin:.5em 0}
h2,h3,.lead{break-after:avoid}figure,svg,tr,.lead,.whole{break-inside:avoid}figure{margin:.4em 0}img,svg{width:100%}
svg text{font-size:12px}svg .tick{font-size:10px}
.trace{fill:none;stroke-width:7;stroke-linejoin:round;transform:scale(.1)}
table{border-collapse:collapse;margin:.4em 0}td:last-child{overflow-wrap:anywhere}.short{white-space:nowrap}
td,th{text-align:left;padding:.15em 1em .15em 0;border-bottom:1px solid #eee;vertical-align:top}
.views{display:flex;font-size:.8em;color:#555}.views span{flex:1;text-align:center}
.pairs{display:grid;grid-template-columns:1fr 1fr;column-gap:2em}.slices img{width:78%;display:block}
figcaption,.small{font-size:.87em;color:#555}figcaption i{display:inline-block;width:140px;height:10px}
.answer{font-size:1.1em;font-weight:600}.settings{columns:2;font-size:.83em;overflow-wrap:anywhere}
.warning,.reader{border-left:4px solid #e69f00;padding-left:.7em}.reader{border-color:#0072b2;white-space:pre-wrap}
*{print-color-adjust:exact;-webkit-print-color-adjust:exact}
@page{margin:14mm 14mm 16mm;@bottom-right{content:counter(page) " of " counter(pages);font:9px sans-serif}
      @bottom-left{content:"TITLE";font:9px sans-serif}}
@media print{body{margin:0;padding:0;font-size:11.5px}.sheet{break-before:page;break-after:page}}
"""


def paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>' * bool(text)


def sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}." * bool(text)


def heading(level: int, text: str) -> str:
    return f"<h{level}>{escape(text)}</h{level}>"


def _cell(html: str) -> str:
    return f'<td class="short">{html}</td>' if len(html) <= _SHORT else f"<td>{html}</td>"


def table(heads: Sequence[str], rows: Iterable[Sequence[object]], most: int = MAX_ROWS) -> str:
    """A column that is empty all the way down is left out."""
    cells = [[escape(str(cell)) for cell in row] for row in rows]
    kept = [column for column in range(len(heads)) if any(row[column] for row in cells[:most])]
    body = "".join(f"<tr>{''.join(_cell(row[column]) for column in kept)}</tr>" for row in cells[:most])
    more = paragraph(f"And {len(cells) - most} more.", "small") * (len(cells) > most)
    head = "".join(f"<th>{heads[column]}</th>" for column in kept)
    return f"<table><thead><tr>{head}</tr></thead>{body}</table>{more}" * bool(cells)


def page(title: str, parts: Iterable[str]) -> str:
    """The title is also at the foot of each printed page, so that a loose one can be told whose it is."""
    footer = "".join(each if each.isalnum() else f"\\{ord(each):06x}" for each in title[:80])
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f'<meta name="viewport" content="width=device-width"><title>rtesi: {escape(title)}</title>'
        f"<style>{_STYLE.replace('TITLE', footer)}</style></head><body>{''.join(parts)}</body></html>"
    )
