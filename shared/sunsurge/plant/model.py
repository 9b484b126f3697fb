"""The public name of the plant model, which lives in `sunsurge.stages.plant_model`."""

from sunsurge.stages.plant_model import PlantModel

__all__ = ["PlantModel"]
