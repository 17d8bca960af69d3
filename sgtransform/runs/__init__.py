"""Calling a model, and keeping its results."""
