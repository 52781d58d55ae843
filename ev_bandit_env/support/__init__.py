"""Helpers that know nothing of charging: errors, files, text, figures, threads and compiling."""
