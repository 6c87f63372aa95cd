"""`${...}`: OmegaConf's interpolations, and the mathematics that looks like them."""

import re
from typing import Any

from omegaconf import Container, OmegaConf
from omegaconf.errors import InterpolationKeyError

from .schema import TEXT_KEYS, TEXT_LISTS

# A `${` that no key or resolver follows, and that a later `$` closes.
_MATHEMATICS = re.compile(r"(?<!\\)\$\{(?!\s*[\w.\[\]@/-]*(?:[\w\]]\s*[:}]|\$\{))(?=[^$]*\$)")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)
_WORDS = {"true": True, "false": False, "null": None}
_NEVER_NUMBERS = {*TEXT_KEYS, *TEXT_LISTS, "caption", "title", "name", "text", "tex", "remarks"}


def escaped(value: Any) -> Any:
    r"""The same, with the like of `${\rm MSPE}$` marked as plain text."""
    if isinstance(value, dict):
        return {key: escaped(item) for key, item in value.items()}
    if isinstance(value, list):
        return [escaped(item) for item in value]
    return _MATHEMATICS.sub(r"\\${", value) if isinstance(value, str) else value


def _typed(text: str) -> Any:
    """The environment holds only text, which is read here as YAML would read it."""
    word = text.strip().lower()
    if _NUMBER.fullmatch(word):
        return int(word) if word.lstrip("+-").isdigit() else float(word)
    return _WORDS.get(word, text)


def _interpolated(node: Any, key: Any, raw: str, name: str) -> Any:
    try:
        value = node[key]
    except InterpolationKeyError:
        text = raw.replace("\\${", "${")
        if text.count("$") % 2 or not re.search(r"\$(?!\{)", text):
            raise
        return text  # like ${n}_i$, which names no key
    if OmegaConf.is_config(value):
        return OmegaConf.to_container(value, resolve=True)
    whole = raw.startswith("${") and raw.endswith("}")
    return (
        _typed(value) if whole and isinstance(value, str) and name not in _NEVER_NUMBERS else value
    )


def _fill(plain: Any, node: Any, name: str) -> None:
    for key, raw in plain.items() if isinstance(plain, dict) else enumerate(plain):
        own = key if isinstance(key, str) else name
        if isinstance(raw, dict | list):
            _fill(raw, node[key], own)
        elif isinstance(raw, str) and "${" in raw:
            plain[key] = _interpolated(node, key, raw, own)


def resolved(config: Container) -> dict[str, Any]:
    """Plain values of all but Hydra's own block."""
    plain: Any = OmegaConf.to_container(config)
    del plain["hydra"]
    _fill(plain, config, "")
    return dict(plain)


def selected(plain: Any, key: str) -> Any:
    """The value at a dotted key. Raises LookupError if there is none."""
    for part in re.findall(r"[^.\[\]]+", key):
        if isinstance(plain, list):
            plain = dict(enumerate(plain)) | dict(enumerate(plain, -len(plain)))
        if not isinstance(plain, dict):
            raise KeyError(key)
        plain = {str(name): item for name, item in plain.items()}[part]
    return plain
