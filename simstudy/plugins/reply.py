"""The end of a call that was made in another process."""

import warnings
from dataclasses import dataclass, field
from typing import Any


class Crashed(Exception):
    """The process ended in the middle of a call."""


@dataclass
class Reply:
    value: Any = None
    error: BaseException | None = None
    warned: list[Warning] = field(default_factory=list)

    def __call__(self) -> Any:
        """Warn, raise or return here, as the call did there."""
        for warning in self.warned:
            warnings.warn(warning, stacklevel=2)
        if self.error:
            raise self.error
        return self.value
