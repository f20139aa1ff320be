"""Markdown as HTML, with its maths as MathML and a font for that, so that a report needs no script."""

import base64
import io
import logging
import mimetypes
import os
import re
import string
from functools import cache
from html import escape, unescape
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import unquote
from xml.etree.ElementTree import Element, tostring

from latex2mathml.converter import convert_to_element
from mistune import HTMLRenderer
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath

# A browser turns a lone letter into one of these: italic Latin, with h apart, and italic Greek.
_ITALICS = [*range(0x1D434, 0x1D468), 0x210E, *range(0x1D6E2, 0x1D71C)]
_LIMITS = {"msub": "munder", "msubsup": "munderover"}
_OPERATORS = ("∑", "∏", "min", "max", "lim", "inf", "sup")
_ALIGNED = r"aligned|align\*?|split"
_GATHERED = r"gathered|gather\*?"
_QUOTES = "\"'"
_IMAGE_SOURCE = re.compile(r"""(<img\b[^>]*?\ssrc\s*=\s*)("[^"]*"|'[^']*'|[^\s>]+)""", re.IGNORECASE)


def _simplified(tex: str) -> str:
    """The same formula in the part of LaTeX that the converter knows."""
    tex = re.sub(r"\\(begin|end)\{(equation|displaymath)\*?\}|\\(nonumber|notag)\b|\\label\{[^}]*\}", "", tex)
    tex = re.sub(r"(?<=\\\\)\[[\d.-]+ ?[a-z]{2}\]", " ", tex)
    tex = re.sub(r"\\\\\s*(?=\\end\{)", "", tex)
    tex = re.sub(r"\\tag\{([^}]*)\}", r"\\qquad\\text{(\1)}", tex)
    tex = re.sub(rf"\\begin\{{({_ALIGNED})\}}", r"\\begin{array}{rlrlrlrl}", tex)
    tex = re.sub(rf"\\begin\{{({_GATHERED})\}}", r"\\begin{array}{c}", tex)
    return re.sub(rf"\\end\{{({_ALIGNED}|{_GATHERED})\}}", r"\\end{array}", tex).strip()


def _mend(math: Element, aligned: bool) -> None:
    """Rewrite the converter's output in MathML Core, which is all that Chromium draws."""
    for parent in math.iter():
        parent.text = parent.text and unescape(parent.text)  # the converter leaves character references
        if parent.tag == "mtable" and aligned:
            parent.attrib |= {"displaystyle": "true", "class": "aligned"}
            aligned = False
        if (
            parent.tag == "mo"
            and not {"fence", "minsize"} & parent.attrib.keys()
            and parent.text in [*"()[]{}|"]
        ):
            parent.attrib |= {"stretchy": "false", "lspace": "0", "rspace": "0"}
        if parent.tag in _LIMITS and parent[0].tag == "mo" and unescape(parent[0].text or "") in _OPERATORS:
            parent.tag = _LIMITS[parent.tag]
            parent[0].set("movablelimits", "true")
        if parent.tag == "mi" and (parent.text or "").startswith("\\") and len(parent.text or "") > 1:
            raise ValueError(f"{parent.text} is unknown")


def formula(tex: str, inline: bool) -> str:
    """A formula as MathML, or as its source if it cannot be converted."""
    try:
        math = convert_to_element(_simplified(tex), display="inline" if inline else "block")
        _mend(math, aligned=bool(re.search(rf"\\begin\{{({_ALIGNED}|{_GATHERED})\}}", tex)))
    except Exception:  # the converter has no common base for its errors
        return f'<code class="undrawn">{escape(tex)}</code>'
    math.attrib.pop("xmlns", None)
    math.set("alttext", " ".join(tex.split()))
    drawn = tostring(math, encoding="unicode", short_empty_elements=False)
    return drawn if inline else f'<span class="display">{drawn}</span>'


def font_for(html: str) -> str:
    """The part of STIX Two Math that a page's formulas use, as base64 WOFF; empty if it has none."""
    formulas = "".join(re.findall(r"<math.*?</math>", html, re.DOTALL))
    return _font(frozenset(formulas + string.printable + "−‾√")) if formulas else ""


@cache
def _font(characters: frozenset[str]) -> str:
    from fontTools import subset, ttLib

    logging.getLogger("fontTools").setLevel(logging.ERROR)
    whole = files("ziamath.fonts").joinpath("STIXTwoMath-Regular.ttf").read_bytes()
    font = ttLib.TTFont(io.BytesIO(whole), recalcTimestamp=False)
    subsetter = subset.Subsetter(subset.Options(hinting=False, layout_features=["ssty", "dtls", "flac"]))
    subsetter.populate(unicodes=[*map(ord, characters), *_ITALICS])
    subsetter.subset(font)
    font.flavor = "woff"
    font.save(part := io.BytesIO())
    return base64.b64encode(part.getvalue()).decode()


class _Renderer(IPythonRenderer):
    def image(self, text: str, url: str, title: str | None = None) -> str:
        return HTMLRenderer.image(self, text, "", title).replace('src=""', f'src="{self._source(url)}"', 1)

    def block_html(self, html: str) -> str:
        return super().block_html(self.inline_html(html))

    def inline_html(self, html: str) -> str:
        return _IMAGE_SOURCE.sub(lambda found: f'{found[1]}"{self._source(found[2].strip(_QUOTES))}"', html)

    def _source(self, url: str) -> str:
        """An attachment or a file in the notebook's folder as a data address. Any other stays as it is."""
        url = unescape(url)
        for name in (url, unquote(url)):  # Markdown writes "my map.png" as "my%20map.png"
            if name.startswith("attachment:"):
                if forms := self.attachments.get(name.removeprefix("attachment:")):
                    kind = min(forms, key=lambda form: form != "image/svg+xml")
                    return escape(f"data:{kind};base64,{''.join(forms[kind])}")
                continue
            file = Path(os.path.abspath(os.path.join(self.path, name)))
            if file.is_relative_to(os.path.abspath(self.path)) and os.path.isfile(file):
                data = base64.b64encode(file.read_bytes()).decode()
                return f"data:{mimetypes.guess_type(file)[0]};base64,{data}"
        return escape(url)

    def inline_math(self, body: str) -> str:
        return formula(body, inline=True)

    def block_math(self, body: str) -> str:
        return formula(body, inline=False)

    def latex_environment(self, name: str, body: str) -> str:
        return formula(f"\\begin{{{name}}}{body}\\end{{{name}}}", inline=False)


def markdown(source: str, folder: Path, attachments: Any = None) -> str:
    """Jupyter's Markdown as HTML, with images from the folder embedded."""
    renderer = _Renderer(escape=False, exclude_anchor_links=True, path=str(folder), attachments=attachments)
    html = MarkdownWithMath(renderer=renderer).render(source)
    # A line must not break between a formula and its punctuation.
    return re.sub(
        r'\(?<math display="inline"(?:(?!</math>).)*</math>[.,;:)?]*',
        r'<span class="unbroken">\g<0></span>',
        html,
    )
