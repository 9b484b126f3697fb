"""How good the forecasts of a record were."""
