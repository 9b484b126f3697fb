"""Opening files, a Series or an archive as one station's days."""
