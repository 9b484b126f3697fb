"""The samples, events and days tables, as files and as DataFrames."""
