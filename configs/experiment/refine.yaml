# @package _global_
# The last part of the wide recipe: both diffusion models go on at a low learning rate, with the guidance distilled.
defaults:
  - distil
  - _self_

out: runs/refine
init: runs/distil
seed: 2
model:
  sampler:
    temperature: [0.92, 1.45]
    upsampled_below: -1.0
    treble: 0.5
loss:
  spectral: 0.2
shapes:
  steps: 1700
  lr: 6.0e-4
  average: 0.995
  full_rate_share: 0.25
phase2:
  steps: 2000
  lr: 6.0e-4
  final_lr: 2.0e-5
  warmup_steps: 50
  average: 0.995
