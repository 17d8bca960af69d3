"""The public classes: arguments, docstrings and printing. The layers below do the work."""
