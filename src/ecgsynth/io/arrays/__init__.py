"""Records as NumPy and MATLAB arrays."""
