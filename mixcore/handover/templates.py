"""Fill in the HTML templates of assets/reports. Whatever is not `Markup` is escaped."""

from typing import Any

import pandas as pd
from jinja2 import Environment, FileSystemLoader
from markupsafe import Markup

from mixcore.utils.paths import ASSETS

_ENVIRONMENT = Environment(autoescape=True, loader=FileSystemLoader(ASSETS / "reports"))


def rendered(template: str, **content: Any) -> str:
    return _ENVIRONMENT.get_template(template).render(**content)


def html_table(table: pd.DataFrame, index: bool = False) -> Markup:
    return Markup(table.to_html(border=0, index=index, index_names=False, justify="left"))
