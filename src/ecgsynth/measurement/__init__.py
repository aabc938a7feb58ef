"""`measure`: beats, signal quality and intervals, with the networks that find them."""
