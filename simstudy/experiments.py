"""Makes a shipped plug-in importable as `simstudy.experiments.NAME`, from a wheel or a checkout.

Under that name it cannot be confused with a user's own module.
"""

from .files import shipped

__path__ = [str(shipped("experiments"))]
