"""Planning a transform, and carrying it out in the memory of ranks or through shards."""
