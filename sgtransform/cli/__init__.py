"""The command line: commands, job files and progress."""
