"""The resource studies: what a long record says about a site and the plant that suits it."""
