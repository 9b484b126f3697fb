"""The import path of `cloud.join.standing`, which programs rely on."""
