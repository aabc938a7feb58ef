# @package _global_
# A smaller hybrid for five to twenty minutes of one core: the budget of the vae, gan and ddpm baselines.
out: runs/short
validation_records: 128
checkpoint_every: 1000
model:
  shapes:
    components: 256
    width: 96
  denoiser:
    width: 96
phase1:
  steps: 1900
  batch_size: 16
shapes:
  steps: 2500
  batch_size: 192
  average: 0.995
distil:
  steps: 250
check:
  steps: 800
phase2:
  steps: 2000
  batch_size: 16
  crop_seconds: [4.1]
  warmup_steps: 50
  average: 0.995
refine:
  steps: 150
  warmup_steps: 20
