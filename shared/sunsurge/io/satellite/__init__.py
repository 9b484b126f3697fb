"""Reading cloud optical depth from satellite files."""
