"""Escaped HTML for display in notebooks."""

import html
from collections.abc import Iterable, Sequence


def html_table(caption: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{_text(cell)}</{tag}>' for cell in cells)}</tr>"

    body = "".join(line("td", row) for row in rows)
    return f"<table><caption>{_text(caption)}</caption><thead>{line('th', header)}</thead><tbody>{body}</tbody></table>"


def html_paragraph(text: str) -> str:
    return f"<p>{_text(text)}</p>"


def _text(text: str) -> str:
    """Escape text. Each dollar sign is wrapped in an element, so that a notebook does not render it as mathematics."""
    return html.escape(text).replace("\n", "<br>").replace("$", "<span>$</span>")
