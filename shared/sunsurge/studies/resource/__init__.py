"""What a long record says about a site."""
