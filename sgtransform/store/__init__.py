"""The format on disk: manifest, shards, journals, folders and the lock. See docs/format.md."""
