"""Tables of conditions, labels, timelines and results."""
