"""A surrogate as tables, JSON, plots and a page."""
