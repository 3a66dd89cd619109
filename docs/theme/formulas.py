"""Typesets GitHub's two forms of formula, a `math` fence and $`x`$, as MathML.

Browsers draw MathML themselves, so neither the build nor the reader fetches anything.
"""

import html
import re
from typing import Any

from latex2mathml.converter import convert


def _mathml(tex: str, display: str = "inline") -> str:
    """With TeX's placing and spacing, where the converter's differs."""
    if display == "block":
        tex = re.sub(r"\\(min|max)_", r"\\\1\\limits_", tex)
    markup = convert(tex, display=display)
    markup = re.sub(r"<mi>(ln|log)</mi>", r'<mo lspace="0.17em" rspace="0.17em">\1</mo>', markup)
    tight = r'<mo lspace="0" rspace="0" stretchy="false">\1</mo>'
    return re.sub(r"<mo[^>]*>(&#x0007C;|&#x0002F;|&#x02016;)</mo>", tight, markup)


def on_page_markdown(markdown: str, **_: Any) -> str:
    def block(match: re.Match[str]) -> str:
        return f'<div class="formula">{_mathml(match[1], "block")}</div>'

    return re.sub(r"(?ms)^```math\n(.*?)\n```$", block, markdown)


def on_page_content(content: str, **_: Any) -> str:
    return re.sub(r"\$<code>([^<]+)</code>\$", lambda m: _mathml(html.unescape(m[1])), content)
