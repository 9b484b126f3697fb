"""The public name of the join of events and scenes, which lives in `sunsurge.stages`."""

from sunsurge.stages.cloud_join import standing

__all__ = ["standing"]
