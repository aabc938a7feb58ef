"""Records as text files of samples, such as CSV."""
