"""Messages and tables for the terminal."""
