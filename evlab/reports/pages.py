"""An executed notebook as one HTML page."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from bs4 import BeautifulSoup
from pygments import highlight
from pygments.formatters.html import HtmlFormatter
from pygments.lexers.python import PythonLexer

from evlab.reports.layout import render, without_paths
from evlab.reports.maths import font_for, markdown
from evlab.reports.outputs import output_html, self_contained

FOLD = '<details class="code"><summary>Code</summary>'
HIDDEN_TAGS = {"injected-parameters", "remove-cell"}


def title_of(content: Any) -> str:
    """The text of the first top heading."""
    for cell in content.cells:
        if cell.cell_type == "markdown":
            html = markdown(cell.source, Path(), cell.get("attachments"))
            if heading := BeautifulSoup(html, "html.parser").h1:
                for formula in heading.select("math"):
                    formula.replace_with(str(formula["alttext"]))
                return heading.get_text().strip()
    return ""


def _cell_html(cell: Any, folder: Path) -> str:
    if cell.cell_type == "markdown":
        return f'<section class="prose">{markdown(cell.source, folder, cell.get("attachments"))}</section>'
    if cell.cell_type != "code" or not cell.source.strip():
        return ""
    code = highlight(cell.source, PythonLexer(), HtmlFormatter())
    outputs = "".join(output_html(output, folder) for output in cell.outputs)
    return f"{FOLD}{code}</details>" + (f'<section class="output">{outputs}</section>' if outputs else "")


def report_page(
    content: Any, title: str, parameters: Mapping[str, str], folder: Path, private: Iterable[str]
) -> str:
    cells = [cell for cell in content.cells if not HIDDEN_TAGS & set(cell.metadata.get("tags", ()))]
    body = "".join(self_contained(_cell_html(cell, folder)) for cell in cells)
    body = body.replace(f"</details>{FOLD}", "")  # code cells with no output between them share one fold
    return render(
        "report.html",
        title=title,
        body=without_paths(body, private),
        font=font_for(body),
        untitled="<h1" not in body,
        parameters=parameters,
        code_style=HtmlFormatter(style="xcode").get_token_style_defs(".highlight"),
    )
