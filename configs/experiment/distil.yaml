# @package _global_
# The second part of the wide recipe: the shape prior learns its guidance, and then samples in half the time.
defaults:
  - wide
  - _self_

out: runs/distil
init: runs/wide
seed: 1
model:
  distilled_guidance: 1.5
phase1:
  steps: 0
shapes:
  steps: 900
  lr: 3.0e-4
  final_lr: 2.0e-5
  average: 0.99
  full_rate_share: 0.4
phase2:
  steps: 0
