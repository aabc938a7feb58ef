# @package _global_
# The hybrid paper's classifier of one beat at a time, with a hybrid that is fine-tuned on DS1.
arms: [none, class_weights, oversampling, noise_warp, gaussian, hybrid_paper, hybrid_best]

classifier:
  context: 1
  width: 16
  dropout: 0.2
  steps: 1000
  batch_size: 256
  lr: 5.0e-3
  gamma: 2.0

dose:
  balance: 0.5
  noise_mv: 0.03         # white noise, in noise_warp alone
  warp: 0.15
  generated: 0.75

cohort:                  # a new one for each seed
  patients: 500
  seconds: 25

tuning:
  init: hybrid
  shape_steps: 100
  denoiser_steps: 200
