"""One page that works offline."""

import base64
from collections.abc import Iterable
from pathlib import Path

import jinja2

from .document import Block


def render(title: str, blocks: Iterable[Block]) -> str:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    source = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    kinds = [(type(block).__name__, block) for block in blocks]
    return environment.from_string(source).render(title=title, blocks=kinds)
