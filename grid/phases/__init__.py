"""Feeders with any number of conductors at a bus, balanced or not, radial or looped.

``model`` and ``layout`` are plain Python, so that agents can use them.
"""
