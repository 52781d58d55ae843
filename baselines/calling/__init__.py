"""Calling a user's policy as it expects to be called: its keywords, batches, memory and wrappers."""
