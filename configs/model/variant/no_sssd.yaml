# @package _global_
# The denoiser without its state-space layers.
model:
  denoiser:
    state_space: false
