"""Other tools' text and binary tables, in and out. Nothing here knows grids."""
