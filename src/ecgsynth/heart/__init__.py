"""When the chambers of the heart fire."""
