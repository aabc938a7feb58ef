"""Records, conditions, the lead laws and errors. Needs numpy alone."""
