"""Typesets GitHub's two forms of formula, a `math` fence and $`x`$, as MathML.

Browsers draw MathML themselves, so neither the build nor the reader fetches anything.
"""

import html
import re
from typing import Any

from latex2mathml.converter import convert


def on_page_markdown(markdown: str, **_: Any) -> str:
    def block(match: re.Match[str]) -> str:
        return f'<div class="formula">{convert(match[1], display="block")}</div>'

    return re.sub(r"(?ms)^```math\n(.*?)\n```$", block, markdown)


def on_page_content(content: str, **_: Any) -> str:
    return re.sub(r"\$<code>([^<]+)</code>\$", lambda m: convert(html.unescape(m[1])), content)
