"""Plain torch modules.

Axes: B batch, C channels, T samples, L latent steps, D width, H heads, N states, K condition tokens.
"""
