"""Markdown as HTML, with its maths drawn as SVG so that a report needs no script and no font."""

import re
from functools import cache
from html import escape
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import ziamath
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath

SIZE = 20  # the units of the drawing in one em
ziamath.config.svg2 = True
ziamath.config.precision = 2


def _simplified(tex: str) -> str:
    """The same formula in the part of LaTeX that ziamath draws well."""
    tex = re.sub(r"\\(begin|end)\{(equation|displaymath)\*?\}|\\(nonumber|notag)\b|\\label\{[^}]*\}", "", tex)
    tex = re.sub(r"\\\\\s*(?=\\end\{)", "", tex)
    tex = re.sub(r"\\begin\{(aligned|align\*?|split)\}", r"\\begin{array}{rlrlrl}", tex)
    tex = re.sub(r"\\begin\{(gathered|gather\*?)\}", r"\\begin{array}{c}", tex)
    return re.sub(r"\\end\{(aligned|align\*?|split|gathered|gather\*?)\}", r"\\end{array}", tex).strip()


@cache
def formula(tex: str, inline: bool) -> str:
    """A formula as SVG that scales with the text and sits on its baseline, or as its source if that fails."""
    try:
        svg = ziamath.Latex(_simplified(tex), size=SIZE, inline=inline).svgxml()
    except Exception:  # the converter has no common base for its errors
        return f'<code class="undrawn">{escape(tex)}</code>'
    _, top, width, height = (float(number) / SIZE for number in svg.attrib["viewBox"].split())
    del svg.attrib["width"], svg.attrib["height"], svg.attrib["xmlns"]
    style = f"width:{width:.3f}em;height:{height:.3f}em;vertical-align:{-(top + height):.3f}em"
    svg.attrib |= {"class": "maths", "role": "img", "aria-label": " ".join(tex.split()), "style": style}
    drawn = ElementTree.tostring(svg, encoding="unicode")
    return drawn if inline else f'<span class="display">{drawn}</span>'


class _Renderer(IPythonRenderer):
    def inline_math(self, body: str) -> str:
        return formula(body, inline=True)

    def block_math(self, body: str) -> str:
        return formula(body, inline=False)

    def latex_environment(self, name: str, body: str) -> str:
        return formula(f"\\begin{{{name}}}{body}\\end{{{name}}}", inline=False)


def markdown(source: str, folder: Path, attachments: Any = None) -> str:
    """Jupyter's Markdown as HTML, with images from the folder embedded."""
    renderer = _Renderer(escape=False, embed_images=True, path=str(folder), attachments=attachments)
    return MarkdownWithMath(renderer=renderer).render(source)
