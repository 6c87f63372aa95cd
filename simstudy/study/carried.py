"""Watched files, as they travel to a worker that may lack them or hold other copies."""

import hashlib
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import chdir, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

from ..errors import UserError

_COPY: ContextVar[str | None] = ContextVar("copy", default=None)


def _under(root: str, path: str) -> Path:
    return Path(root, *Path(path).parts[1:])


def placed(folder: str) -> str:
    """Where this process has the watched files of one of the main process's folders."""
    root = _COPY.get()
    if root is None:
        return folder
    _under(root, folder).mkdir(parents=True, exist_ok=True)
    return str(_under(root, folder))


def _content(path: str) -> bytes | None:
    try:
        return Path(path).read_bytes()
    except OSError:
        return None


@dataclass(frozen=True)
class Carried:
    files: Mapping[str, bytes]  # by absolute path
    folder: str = field(default_factory=os.getcwd)
    run: str = field(default_factory=lambda: uuid.uuid4().hex)

    @cached_property
    def _copy(self) -> TemporaryDirectory[str] | None:
        if os.path.isdir(self.folder) and all(_content(k) == v for k, v in self.files.items()):
            return None
        copy = TemporaryDirectory(prefix="simstudy-")
        for path, content in self.files.items():
            _under(copy.name, path).parent.mkdir(parents=True, exist_ok=True)
            _under(copy.name, path).write_bytes(content)
        return copy

    @contextmanager
    def in_place(self) -> Iterator[None]:
        """Relative paths lead to the files, as they do in the main process."""
        if not self.files:
            yield
            return
        token = _COPY.set(self._copy.name if self._copy else None)
        try:
            with chdir(placed(self.folder)):
                yield
        finally:
            _COPY.reset(token)


def carried(digests: Mapping[str, str]) -> Carried:
    files = {}
    for path, digest in digests.items():
        content = _content(path)
        if content is None or hashlib.sha256(content).hexdigest() != digest:
            raise UserError(f"The watched file {path} changed during the run. Run it again.")
        files[path] = content
    return Carried(files)
