"""From a user's table to checked arrays. All input is checked here, and never changed."""
