"""Hydra's own settings: those that choose a job's folder, and those that cannot apply."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from ..errors import UserError

_NO_LOG = "Nothing is logged. Redirect the command's output, and see the run's diagnostics.csv."
_PLAIN_LOGGING = {"version", "root", "disable_existing_loggers"}


def refuse_what_cannot_apply(hydra: DictConfig) -> None:
    job = hydra.job
    sweeper = str(hydra.sweeper.get("_target_")) if hydra.sweeper else ""
    rules = {
        "job.chdir": (job.chdir, "Paths stay relative to where you start; files go to output=."),
        "job.env_set": (job.env_set, "Set the variables in the shell, and every job has them."),
        "output_subdir": (hydra.output_subdir, "A run writes config.yaml and run.json itself."),
        "verbose": (hydra.verbose, "Use --info, dry_run=true, or replay= for one replicate."),
        "job_logging": (hydra.job_logging.keys() - _PLAIN_LOGGING, _NO_LOG),
        "hydra_logging": (hydra.hydra_logging.keys() - _PLAIN_LOGGING, _NO_LOG),
        "callbacks": (hydra.callbacks, "Call simstudy.run from Python, with your code around it."),
        "help": (any(key in hydra.help for key in hydra.help), "Set description= instead."),
        "sweeper": (
            not sweeper.endswith(".BasicSweeper"),
            "A study has no one number to optimise. Use the basic sweeper, or grid.FACTOR=[A,B].",
        ),
    }
    refused = [f"hydra.{key} cannot apply here. {way}" for key, (on, way) in rules.items() if on]
    if "launcher" not in hydra or not hydra.launcher:
        refused.append("hydra.launcher cannot be removed. The plain one is hydra/launcher=basic.")
    if refused:
        raise UserError("\n".join(refused))


def output_folder(config: DictConfig, given: Collection[str], subfolder: str | None) -> Path:
    """`given` are the overridden keys, which beat a file's. Only a sweep has a `subfolder`."""
    hydra, sweeping = config.hydra, subfolder is not None
    theirs = {"hydra.run.dir", "hydra.sweep.dir"} if sweeping else {"hydra.run.dir"}
    theirs &= set(given)
    if theirs and "output" in given:
        raise UserError(f"output and {min(theirs)} both name the folder. Give one of them.")
    folder = None if theirs else config.get("output")
    if not (folder and isinstance(folder, str)):  # the schema refuses any other type
        folder = hydra.sweep.dir if sweeping else hydra.run.dir
    path = Path(folder).expanduser()
    return path / str(hydra.sweep.subdir or subfolder) if sweeping else path


@contextmanager
def as_current(config: DictConfig) -> Iterator[None]:
    """For `${hydra:...}`, with a calling Hydra application's own config put back afterwards."""
    holder = HydraConfig.instance()
    callers, holder.cfg = holder.cfg, config  # type: ignore[assignment]
    try:
        yield
    finally:
        holder.cfg = callers
