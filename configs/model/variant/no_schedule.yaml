# @package _global_
# The denoiser is not told where the beats fall.
model:
  shapes: null
  denoiser:
    beat_schedule: false
