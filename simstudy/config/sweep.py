"""The jobs of one command: a single one, or those that Hydra's sweeper makes."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra.core.override_parser.types import Override
from hydra.types import RunMode
from omegaconf import OmegaConf

from ..errors import UserError
from .composition import Composition, compose, explained
from .job import Job, job_of
from .overrides import MAX_JOBS, parsed, read, several_values
from .schema import Common

_ONLY_FOR_SWEEPS = ("hydra.sweep", "hydra/sweeper", "hydra.launcher", "hydra/launcher")


@dataclass(frozen=True)
class Command:
    common: Composition  # of the overrides that every job has
    overrides: list[Override]
    multirun: bool


def command(arguments: Sequence[str], folders: Sequence[Path], multirun: bool | None) -> Command:
    """With `multirun` None, hydra.mode decides."""
    overrides = [read(argument, bool(multirun)) for argument in arguments]
    common = compose([o for o in overrides if not o.is_sweep_override()], folders)
    with explained(common.name):
        hydra = common.config.hydra
        if multirun is None and hydra.mode == RunMode.MULTIRUN:
            return command(arguments, folders, True)
        params = dict((hydra.sweeper or {}).get("params") or {})
    if multirun:
        given = {override.key_or_group for override in overrides}
        stated = [read(f"{key}={value}", True) for key, value in params.items()]
        if common.name and any(override.key_or_group == "experiment" for override in stated):
            raise UserError("An experiment cannot sweep over others. Use 'task: collection'.")
        overrides = [o for o in stated if o.key_or_group not in given] + overrides
    for override in overrides:
        key = override.key_or_group
        if override.is_sweep_override():
            if override.is_hydra_override():
                raise UserError(f"{key} is Hydra's own setting, and takes one value in a sweep.")
            if not (multirun and override.is_discrete_sweep()):
                raise several_values(override)
    return Command(common, overrides, bool(multirun))


def unused_settings(asked: Command) -> list[str]:
    """Settings of a sweep, in a command that is none."""
    if asked.multirun:
        return []
    keys = [o.key_or_group for o in asked.overrides if o.key_or_group.startswith(_ONLY_FOR_SWEEPS)]
    stated = OmegaConf.select(asked.common.config, "hydra.sweeper.params")
    return keys or (["hydra.sweeper.params"] if stated else [])


def _folder_names(combinations: Sequence[Sequence[str]]) -> list[str]:
    names = [",".join(word.lstrip("+") for word in words) for words in combinations]
    names = [
        re.sub(r"[^\w=,.+-]+", "_", name).replace("=_", "=").rstrip("_")[:150] for name in names
    ]
    if len(set(names)) < len(names):
        return [f"{k}_{name}" for k, name in enumerate(names)]
    return names


def _combinations(asked: Command) -> list[list[str]]:
    loader = asked.common.loader
    swept = [replace(o, config_loader=loader) for o in asked.overrides if o.is_sweep_override()]
    counts = []
    for override in swept:
        counts.append(len(list(itertools.islice(override.sweep_iterator(), MAX_JOBS + 1))))
        if not counts[-1]:
            raise UserError(
                f"'{override.input_line}' gives no value. A range must hold one, and glob(...) "
                "must match an option of a group, such as the name of an experiment."
            )
    if math.prod(counts) > MAX_JOBS:
        raise UserError(f"--multirun takes at most {MAX_JOBS:,} jobs. Sweep through grid instead.")
    return BasicSweeper.split_arguments(swept, None)[0]


def _check_same_sweep(own: Composition, common: Composition) -> None:
    for key in "sweeper", "launcher":
        ours, theirs = (OmegaConf.to_yaml({key: one.config.hydra[key]}) for one in (own, common))
        if ours != theirs:
            raise UserError(
                f"'{own.name}' has a hydra.{key} of its own, which cannot apply to one job of a "
                "sweep. Run it by itself, or give the setting on the command line."
            )


def jobs_of(asked: Command) -> list[tuple[Composition, Job[Common]]]:
    common = asked.common
    if not asked.multirun:
        return [(common, job_of(common))]
    with explained(common.name):
        combinations = _combinations(asked)
    made, last = [], common
    for k, name in enumerate(_folder_names(combinations)):
        values = {o.key_or_group: o for o in parsed(combinations[k])}
        overrides = [
            values[o.key_or_group] if o.is_sweep_override() else o for o in asked.overrides
        ]
        own = compose(overrides, common.folders)
        own.config.hydra.job.num, own.config.hydra.job.id = k, str(k)
        OmegaConf.copy_cache(last.config, own.config)  # so that ${now:...} is one time for all
        made.append((own, job_of(own, subfolder=name)))
        _check_same_sweep(own, common)
        last = own
    folder, count = Counter(job.output for _, job in made).most_common(1)[0]
    if count > 1:
        raise UserError(
            f"{count} jobs would share the folder {folder}. Leave hydra.sweep.subdir out, or put "
            "${hydra.job.num} or the swept keys in it."
        )
    return made
