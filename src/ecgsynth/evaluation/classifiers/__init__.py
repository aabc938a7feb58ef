"""The networks with which records are scored."""
