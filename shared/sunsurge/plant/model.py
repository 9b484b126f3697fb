"""The public name of the plant model, which lives in `sunsurge.physics.pv`."""

from sunsurge.physics.pv.model import PlantModel

__all__ = ["PlantModel"]
