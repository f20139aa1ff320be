"""A report's sentences, which live in Jinja templates so that its notebook shows only the analysis."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jinja2

import evlab
from evlab.core.errors import InputError
from evlab.reports import steps, wording


def write(template: str, results: Mapping[str, Any]) -> None:
    """Show a part of a report from a Jinja template.

    In the template, the text between `{% filter say %}` and `{% endfilter %}` becomes a paragraph, unless it
    is empty. The filter `aside` sets a paragraph apart. All other text is ignored. The functions of
    `evlab.reports.wording` are filters, as in `{{ flow.served|percent }}`. The template can also call
    `reports.figure` and its kin, `wording.show` for a table, and `steps`.

    Args:
        template: A path from the working folder, or else the name of a bundled template, such as
            "study/answer.jinja". So a copy at that path replaces the bundled one.
        results: The template's variables. A notebook gives its `globals()`.

    Raises:
        InputError: There is no such template.
    """
    loaders = [jinja2.FileSystemLoader("."), jinja2.PackageLoader("evlab.reports")]
    environment = jinja2.Environment(loader=jinja2.ChoiceLoader(loaders), undefined=jinja2.StrictUndefined)
    environment.globals |= {"reports": evlab.reports, "steps": steps, "wording": wording}
    environment.filters |= {name: getattr(wording, name) for name in wording.__all__}
    environment.filters |= {"say": _paragraph, "aside": partial(_paragraph, aside=True)}
    try:
        environment.get_template(template).render(results)
    except jinja2.TemplateNotFound as error:
        raise InputError(f"There is no template {error.name!r} in the working folder or in evlab.") from None


def _paragraph(text: str, aside: bool = False) -> str:
    wording.tell(*text.split(), aside=aside)
    return ""
