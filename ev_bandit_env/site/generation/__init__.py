"""Endless sessions for a site, drawn from a model that is fitted to its own log.

`observations` takes what the model needs from a site, `fitting` fits the `drivers` model to it, `drawing` draws drivers
and parks them, and `generated_log` turns those into a log. docs/generated.md describes the model.
"""
