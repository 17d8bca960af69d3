"""Running a list of independent tasks. Backends hold no mathematics and know no file format."""
