# @package _global_
# The denoiser is not told where the beats fall.
model:
  denoiser:
    beat_schedule: false
