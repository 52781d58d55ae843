"""Groups of flags, and their checks."""
