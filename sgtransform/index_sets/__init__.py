"""Which multi-indices a grid has, and in what order. Nothing here knows nodes or bases."""
