"""The XML of GE MUSE and Philips."""
