"""The parts of an HTML page that needs no network and runs no script."""

import base64
import io
from collections.abc import Iterable
from html import escape
from importlib.resources import files

from matplotlib.figure import Figure

_MOST_ROWS = 60
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def tag(name: str, text: object, kind: str = "") -> str:
    """Every piece of text in the page passes through here, or through `table`."""
    return f"<{name}{f' class={kind}' * bool(kind)}>{escape(str(text)[:2000])}</{name}>"


def table(header: Iterable[str], rows: Iterable[Iterable[object]], kind: str = "numbers") -> str:
    lines = [f"<tr>{''.join(tag('td', cell) for cell in row)}</tr>" for row in rows]
    more = tag("p", f"{len(lines) - _MOST_ROWS:,} more rows are not shown.") * (len(lines) > _MOST_ROWS)
    head = "".join(tag("th", name) for name in header)
    return f"<div class=scroll><table class={kind}><tr>{head}</tr>{''.join(lines[:_MOST_ROWS])}</table></div>{more}"


def png_of(figure: Figure) -> bytes:
    """Draw a figure."""
    figure.savefig(stream := io.BytesIO(), format="png", dpi="figure")
    return stream.getvalue()


def captioned(name: str, png: bytes, caption: str) -> str:
    """Return a picture that is part of the page."""
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return f'<figure><img alt="{name}" src="{source}">{tag("figcaption", caption)}</figure>'


def document(title: str, body: str) -> str:
    """Return the whole page."""
    return (
        f'<!doctype html>\n<html lang=en><meta charset=utf-8><meta name=viewport content="width=device-width">'
        f'<meta http-equiv=Content-Security-Policy content="{_POLICY}">{tag("title", title)}'
        f"<style>{files('pipeline.report').joinpath('style.css').read_text('utf-8')}</style>\n{body}\n</html>\n"
    )
