"""Helpers that know nothing of charging: errors, files, text, figures, threads, compiling and Gymnasium's API."""
