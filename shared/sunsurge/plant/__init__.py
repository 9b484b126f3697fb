"""The import path of `plant.model.PlantModel`, which programs rely on."""
