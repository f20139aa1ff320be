"""An executed notebook as one HTML page."""

import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from bs4 import BeautifulSoup
from pygments import highlight
from pygments.formatters.html import HtmlFormatter
from pygments.lexers.python import PythonLexer

from evlab.reports.call_watch import MOST_CALLS
from evlab.reports.layout import render, without_paths
from evlab.reports.maths import font_for, markdown
from evlab.reports.outputs import output_html, self_contained

FOLD = '<details class="code"><summary>Code</summary>'
NOTICE = re.compile(r'<p class="warning">.*?</p>')
HIDDEN_TAGS = {"injected-parameters", "remove-cell"}


def _is_hidden(cell: Any) -> bool:
    return bool(HIDDEN_TAGS & set(cell.metadata.get("tags", ())))


def title_of(content: Any) -> str:
    """The text of the first top heading, preferring one that the report shows."""
    for cell in sorted(content.cells, key=_is_hidden):
        if cell.cell_type == "markdown":
            html = markdown(cell.source, Path(), cell.get("attachments"))
        else:
            shown = (output.get("data", {}).get("text/html", "") for output in cell.get("outputs", ()))
            html = "".join(part for part in shown if part.startswith("<h1"))
        if heading := BeautifulSoup(html, "html.parser").h1:
            for formula in heading.select("math"):
                formula.replace_with(str(formula["alttext"]))
            return heading.get_text().strip()
    return ""


def _cell_html(cell: Any, folder: Path, with_code: bool) -> str:
    if cell.cell_type == "markdown":
        return f'<section class="prose">{markdown(cell.source, folder, cell.get("attachments"))}</section>'
    if cell.cell_type != "code" or not cell.source.strip():
        return ""
    code = f"{FOLD}{highlight(cell.source, PythonLexer(), HtmlFormatter())}</details>" if with_code else ""
    outputs = "".join(output_html(output, folder) for output in cell.outputs)
    return code + (f'<section class="output">{outputs}</section>' if outputs else "")


def _with_warnings_last(body: str) -> str:
    """Gather the warnings at the end, each once, and point to them from below the title."""
    found = dict.fromkeys(NOTICE.findall(body))
    if not found:
        return body
    some = f"{len(found)} warnings" if len(found) > 1 else "a warning"
    pointer = f'<p class="evlab-pointer">This report ends with <a href="#warnings">{some}</a>.</p>'
    rest = NOTICE.sub("", body).replace("</h1>", f"</h1>{pointer}", 1)
    return f'{rest}<section class="output"><h2 id="warnings">Warnings</h2>{"".join(found)}</section>'


def report_page(
    content: Any,
    title: str,
    parameters: Mapping[str, str],
    calls: list[Any],
    folder: Path,
    private: Iterable[str],
) -> str:
    cells = [cell for cell in content.cells if not _is_hidden(cell)]
    plain = bool(content.metadata.get("evlab", {}).get("plain"))  # a plain report hides its code
    body = "".join(self_contained(_cell_html(cell, folder, with_code=not plain)) for cell in cells)
    body = _with_warnings_last(body) if plain else body
    body = body.replace(f"</details>{FOLD}", "")  # code cells with no output between them share one fold
    return render(
        "report.html",
        title=title,
        body=without_paths(body, private),
        font=font_for(body),
        untitled="<h1" not in body,
        parameters=parameters,
        calls=json.loads(without_paths(json.dumps(calls, ensure_ascii=False), private)),
        most_calls=MOST_CALLS,
        code_style=HtmlFormatter(style="xcode").get_token_style_defs(".highlight"),
    )
