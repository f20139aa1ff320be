"""A code cell's outputs as HTML that stands alone."""

import base64
import re
from html import escape
from pathlib import Path
from typing import Any

from bs4 import BeautifulSoup

from evlab.reports.executing import ANSI, WARNING, WIDGET_VIEW
from evlab.reports.maths import markdown

_LIVE_ONLY = '<p class="evlab-note">This part is interactive. Open the notebook in JupyterLab to use it.</p>'
_PLAIN_ROWS = re.compile(r'((?:<tr>(?:<td(?: style="text-align: left")?>[^<>]*</td>)+</tr>\n){100,})')


def _image(kind: str, data: str, options: Any) -> str:
    width = f' width="{int(options["width"])}"' if "width" in options else ""
    return f'<figure><img src="data:{kind};base64,{data.strip()}" alt="A figure"{width}></figure>'


def _preformatted(text: str) -> str:
    lines = (line.rstrip("\r").rpartition("\r")[2] for line in ANSI.sub("", text).split("\n"))
    text = "\n".join(lines).strip("\n")
    return f'<pre class="printed">{escape(text)}</pre>' if text.strip() else ""


def output_html(output: Any, folder: Path) -> str:
    """The richest form of an output that needs no script."""
    if output.output_type == "error":
        return _preformatted(f"{output.ename}: {output.evalue}")
    if output.output_type == "stream":
        if output.name == "stdout":
            return _preformatted(output.text)
        # Of standard error a reader needs the warnings, but not their paths nor the progress bars.
        notices = dict.fromkeys(message for _, message in WARNING.findall(output.text))
        return "".join(f'<p class="warning">{escape(notice)}</p>' for notice in notices)
    data = output.data
    if WIDGET_VIEW in data and "image/png" not in data:
        return _LIVE_ONLY
    if "text/html" in data and "<script" not in data["text/html"]:
        return data["text/html"]
    if "image/svg+xml" in data:
        return _image("image/svg+xml", base64.b64encode(data["image/svg+xml"].encode()).decode(), {})
    for kind in ("image/png", "image/jpeg", "image/gif"):
        if kind in data:
            return _image(kind, data[kind], output.metadata.get(kind, {}))
    if "text/html" in data:
        return data["text/html"] + _LIVE_ONLY
    if prose := data.get("text/markdown") or data.get("text/latex"):
        return markdown(prose, folder)
    return _preformatted(data.get("text/plain", ""))


def self_contained(html: str) -> str:
    """The HTML, well formed, without anything that would run or be fetched."""
    pieces = _PLAIN_ROWS.split(html)  # long tables would take seconds to parse, and are set aside
    rows = pieces[1::2]
    pieces[1::2] = [f"<!--evlab rows {n}-->" for n in range(len(rows))]
    soup = BeautifulSoup("".join(pieces), "html.parser")
    for tag in soup.select("script, link, meta, base, iframe, object, embed, video, audio, source"):
        tag.extract()
    for image in soup.select("img"):
        del image["srcset"]
        if not str(image.get("src", "")).startswith("data:"):
            link = soup.new_tag("a", href=str(image.get("src", "")))
            link.string = f"[image: {image.get('alt') or 'not embedded'}]"
            image.replace_with(link)
    for style in soup.select("style"):
        style.string = re.sub(r"@import[^;]*;|url\((?!['\"]?(data:|#))[^)]*\)", "", style.get_text())
    html = str(soup)
    for mark, text in zip(pieces[1::2], rows, strict=True):
        html = html.replace(mark, text, 1)
    return html
