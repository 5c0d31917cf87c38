"""The parts of an HTML page that needs no network, and runs no script but the one that it is made with."""

import base64
import hashlib
import io
import json
from collections.abc import Iterable
from html import escape
from importlib.resources import files

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

_MOST_ROWS = 60
_NARROW_PX = 600
_LONGEST_FIGURE = 32
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; base-uri 'none'; form-action 'none'"


def tag(name: str, text: object, kind: str = "") -> str:
    """Every piece of text in the page passes through here, or through `table`."""
    return f"<{name}{f' class={kind}' if kind else ''}>{escape(str(text)[:2000])}</{name}>"


def table(header: Iterable[str], rows: Iterable[Iterable[object]], kind: str = "numbers") -> str:
    """Return a table. In one of numbers, only the cells that are long enough to be phrases may wrap."""
    lines = [f"<tr>{''.join(map(_cell, row))}</tr>" for row in rows]
    more = tag("p", f"{len(lines) - _MOST_ROWS:,} more rows are not shown.") if len(lines) > _MOST_ROWS else ""
    head = "".join(tag("th", name) for name in header)
    return f"<div class=scroll><table class={kind}><tr>{head}</tr>{''.join(lines[:_MOST_ROWS])}</table></div>{more}"


def _cell(text: object) -> str:
    return tag("td", text, "phrase" if len(str(text)) > _LONGEST_FIGURE else "")


def embedded(name: str, value: object) -> str:
    """Return JSON that a script can read by this `name`. No text in it can end the element."""
    text = json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return f"<script type=application/json id={name}>{text}</script>"


def png_of(figure: Figure) -> bytes:
    """Draw a figure. `savefig` would go through it twice, which takes a third longer."""
    FigureCanvasAgg(figure).print_png(stream := io.BytesIO())
    return stream.getvalue()


def captioned(name: str, png: bytes, caption: str, narrow_png: bytes | None = None) -> str:
    """Return a picture that is part of the page, and perhaps another that takes its place on a narrow screen."""
    image = f'<img alt="{name}" src="{_address(png)}">'
    if narrow_png:
        image = (
            f'<picture><source media="(max-width: {_NARROW_PX}px)" srcset="{_address(narrow_png)}">{image}</picture>'
        )
    return f"<figure>{image}{tag('figcaption', caption)}</figure>"


def _address(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def document(title: str, body: str, script: str = "") -> str:
    """Return the whole page. Its policy lets only this `script` run."""
    policy = _POLICY
    if script:
        policy += f"; script-src 'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
        body += f"\n<script>{script}</script>"
    return (
        f'<!doctype html>\n<html lang=en><meta charset=utf-8><meta name=viewport content="width=device-width">'
        f'<meta http-equiv=Content-Security-Policy content="{policy}">{tag("title", title)}'
        f"<style>{files('pipeline.report').joinpath('style.css').read_text('utf-8')}</style>\n{body}\n</html>\n"
    )
