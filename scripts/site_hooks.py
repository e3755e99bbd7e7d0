"""For MkDocs: take off the marks by which the tests find a page's examples."""

import re


def on_page_markdown(markdown: str, **_: object) -> str:
    return re.sub(r"^(```\w+) (run|needs=\S+|file=\S+)$", r"\1", markdown, flags=re.M)
