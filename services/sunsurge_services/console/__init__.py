"""The console and the API: the archive in, HTTP out."""
