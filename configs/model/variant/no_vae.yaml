# @package _global_
# Diffusion over the signal itself.
model:
  autoencoder:
    vae: false
