"""What --cfg, --info and --hydra-help print."""

import io
import logging
from contextlib import redirect_stdout
from typing import Any

import yaml
from hydra import __version__
from hydra._internal.hydra import Hydra
from omegaconf import OmegaConf

from ..errors import UserError
from ..sae.errors import choices
from .composition import Composition, explained
from .hydra_block import as_current
from .interpolation import selected
from .job import Job
from .schema import Common
from .sources import config_loader
from .sweep import Command, jobs_of

_SETTINGS = """\
Hydra's settings, on the command line or in a hydra: block of your file:
  hydra.run.dir=FOLDER         the same as output=FOLDER
  hydra.sweep.dir=FOLDER       the folder of a sweep
  hydra.sweep.subdir=NAME      each job's folder within it; by default like seed=2
  hydra.job.name=NAME          the default folder is results/NAME
  hydra.mode=MULTIRUN          the same as --multirun
  hydra.sweeper.params         the keys to sweep, like {seed: '1,2'}
  hydra/launcher=NAME          what starts a sweep's jobs, with hydra.launcher.KEY=VALUE
--cfg hydra shows them all, and --help lists the flags. Those that cannot apply are refused.
"""


def hydra_help() -> str:
    launchers = ", ".join(config_loader([]).get_group_options("hydra/launcher"))
    return f"Hydra {__version__}, https://hydra.cc\n\n{_SETTINGS}\nLaunchers here: {launchers}\n"


def _hydra_block(own: Composition, resolve: bool) -> Any:
    with explained(own.name), as_current(own.config):
        block = yaml.safe_load(OmegaConf.to_yaml(own.config.hydra, resolve=resolve))
    return {key: value for key, value in block.items() if key not in ("help", "hydra_help")}


def _document(own: Composition, job: Job[Common] | None, part: str, resolve: bool) -> Any:
    values = {} if part == "job" else {"hydra": _hydra_block(own, resolve)}
    if job is None or part == "hydra":
        return values
    return values | job.resolved()


def _package(values: dict[str, Any], key: str) -> Any:
    try:
        return selected(values, key)
    except LookupError:
        raise UserError(f"--package: the config has no '{key}'. {choices(key, values)}") from None


def config_text(
    asked: Command, part: str, package: str | None, resolve: bool, unicode: bool
) -> str:
    """A YAML document for each job. Without `unicode`, other letters than ASCII's are escaped."""
    named = any(override.key_or_group == "experiment" for override in asked.overrides)
    package = None if package == "_global_" else package
    documents = []
    for own, job in jobs_of(asked) if named or part == "job" else [(asked.common, None)]:
        values = _document(own, job, part, resolve)
        if job and (part == "all" or (part == "job" and package)):
            values |= job.local()
        documents.append(_package(values, package) if package else values)
    text: str = yaml.safe_dump_all(documents, sort_keys=False, allow_unicode=unicode)
    if package and isinstance(documents[0], dict | list):
        return f"# @package {package}\n{text}"
    return text.removesuffix("...\n")


def info_text(asked: Command, topic: str) -> str:
    """Hydra's own account, of a sweep's first job."""
    swept = any(override.is_sweep_override() for override in asked.overrides)
    own = jobs_of(asked)[0][0] if swept else asked.common
    root, text = logging.getLogger(), io.StringIO()
    level, handlers, root.handlers = root.level, root.handlers, []
    try:
        with explained(own.name), as_current(own.config), redirect_stdout(text):
            Hydra("simstudy", own.loader).show_info(topic, "config", own.words)
    finally:
        root.handlers = handlers
        root.setLevel(level)
    return text.getvalue()
