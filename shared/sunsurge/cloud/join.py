"""The public name of `standing`, which lives in `sunsurge.stages.clouds`."""

from sunsurge.stages.clouds import standing

__all__ = ["standing"]
