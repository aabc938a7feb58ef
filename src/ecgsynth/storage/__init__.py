"""Files on disk: atomic writes, locks, tensor files, and the migration of old formats."""
