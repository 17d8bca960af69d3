"""Data beyond memory: the format, the plan, the tasks that carry it out, and `Store`."""
