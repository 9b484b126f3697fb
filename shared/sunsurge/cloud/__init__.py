"""Cloud optical depth from satellites."""
