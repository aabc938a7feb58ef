"""File formats. `formats` has their table, and `files` reads and writes by it."""
