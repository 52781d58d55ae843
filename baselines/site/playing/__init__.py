"""Running anybody's policy through a site's env."""
