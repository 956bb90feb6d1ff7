"""HTML from the templates beside this file. Whatever is put in is escaped."""

import math
from typing import Any

import jinja2


def render(template: str, **values: Any) -> str:
    loader = jinja2.PackageLoader("closedloop.reports", "templates")
    pages = jinja2.Environment(loader=loader, autoescape=True)
    pages.filters |= {"percent": percent, "signed": signed, "spelt": spelt}
    return pages.get_template(f"{template}.html.j2").render(**values)


def percent(share: float) -> str:
    return f"{share:.0%}" if math.isfinite(share) else "–"


def spelt(value: float, form: str = ".3g") -> str:
    form = ".0f" if form == ".3g" and abs(value) >= 100 else form  # and not 1e+03
    return format(value, form) if math.isfinite(value) else "–"


def signed(value: float) -> str:
    return f"{value:+.2f}" if math.isfinite(value) else "–"
