"""Finding a user's policy, and calling it as it expects: with its keywords, memory and wrappers.

Scenarios and sites share all of this, so it imports neither.
"""
