"""Tables for a notebook, in which everything is text."""

from collections.abc import Iterable
from html import escape


def html_table(heading: str, rows: Iterable[tuple[str, object]]) -> str:
    def cell(tag: str, entry: object) -> str:
        text = escape(f"{entry:.6g}" if isinstance(entry, float) else str(entry))
        # A notebook would typeset what stands between two dollar signs of one element.
        return f'<{tag} style="text-align:left">{text.replace("$", "<span>$</span>")}</{tag}>'

    body = "".join(f"<tr>{cell('th', name)}{cell('td', entry)}</tr>" for name, entry in rows)
    head = cell("th", heading).replace("<th ", '<th colspan="2" ', 1)
    return f'<table class="mathjax_ignore"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>'
