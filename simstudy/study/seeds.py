"""Seeds and keys from names, so that no number depends on order or on what else is run."""

import hashlib
import json
from typing import Any

import numpy as np


def digest(*parts: Any) -> str:
    """A stable hash of JSON-like values."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]


def entropy(seed: int, values: Any, position: int, purpose: str) -> tuple[int, ...]:
    """The entropy of one `SeedSequence`."""
    return (int(digest(seed, values, position, purpose), 16),)


def generator(seed: int, values: Any, position: int, purpose: str) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(entropy(seed, values, position, purpose)))
