"""From columns to a log of charging sessions."""
