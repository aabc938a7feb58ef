# @package _global_
# A baseline: diffusion over the signal. Its steps take five to twenty minutes of one core.
defaults_version: 2      # raised when these defaults change; a run resumes with those that it began with
model:
  _target_: ecgsynth.models.baselines.ddpm.DDPM
  patch: 8               # samples in a token
  width: 96
  layers: 4
  rms: 0.4               # the size of the signal beside the noise
  lr: 9.0e-3
  steps: 16              # of the solver
  guidance: 1.0          # classifier-free; 1 is none
data:
  fs: 100
  seconds: 9.6
  batch_size: 16
trainer:
  max_steps: 7200
callbacks:
  ema:
    _target_: ecgsynth.training.ema.EMACallback
    decay: 0.998
checkpoint_every: 1000
validation_records: 128
early_stopping:          # only to keep the weights with the best FID on the validation split
  every: 3200
  records: 128
