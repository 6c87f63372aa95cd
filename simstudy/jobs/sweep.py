"""Check every job of a command, and then do them."""

from collections.abc import Callable

from ..config.job import Job
from ..config.schema import Common
from ..config.sweep import Command, jobs_of
from ..errors import UserError
from ..study.children import one_run
from .dispatch import plan
from .plan import Plan, execute

Ended = tuple[str, list[str]]  # what is left to print, and the failures


def _failures(planned: Plan, show: Callable[[str], object]) -> list[str]:
    output = execute(planned, show)
    return list(output.failures) if output else []


def _launched(job: Job[Common]) -> Ended:
    from threadpoolctl import threadpool_limits

    printed: list[str] = []
    with one_run():
        planned = plan(job)
        with threadpool_limits(job.config.workers):
            failures = _failures(planned, printed.append)
    return "".join(printed), failures


def _only_previews(job: Job[Common]) -> bool:
    return job.config.dry_run or getattr(job.config, "replay", None) is not None


def perform(asked: Command, show: Callable[[str], object]) -> None:
    made = jobs_of(asked)
    plans = [plan(job) for _, job in made]  # every job is checked before any starts
    failures: list[str] = []
    if not asked.multirun or all(_only_previews(job) for _, job in made):
        for planned in plans:
            failures += _failures(planned, show)
    else:
        from ..config.launching import launch  # a single run has no need of its libraries

        results = launch(asked.common, made, lambda k: ("", _failures(plans[k], show)), _launched)
        for (_, job), result in zip(made, results, strict=True):
            if isinstance(result, UserError):
                result = "", [str(result)]
            if isinstance(result, Exception):
                raise result
            show(result[0])
            failures += [f"In {job.output}: {text}" for text in result[1]]
    if failures:
        raise UserError("\n".join(failures))
