"""The archive service: every result topic in, files on disk out."""
