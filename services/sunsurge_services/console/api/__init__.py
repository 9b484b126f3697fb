"""Version 1 of the API. Fields and parameters may be added to it, but never changed."""
