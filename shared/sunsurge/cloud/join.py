"""The public name of the join of events and scenes, which lives in `sunsurge.stages`."""

from sunsurge.stages.clouds import standing

__all__ = ["standing"]
