# @package _global_
# A baseline: a variational autoencoder. Its steps take five to twenty minutes of one core.
defaults_version: 1      # raised when these defaults change; a run resumes with those that it began with
model:
  _target_: ecgsynth.models.baselines.vae.VAE
  patch: 8               # samples in a latent step
  width: 128
  latent: 16             # channels
  beta: 0.2              # the weight of the KL term
  lr: 3.0e-3             # it diverges at 9.0e-3
data:
  fs: 100
  seconds: 5.12
  batch_size: 16
trainer:
  max_steps: 7800
callbacks:
  ema:
    _target_: ecgsynth.training.ema.EMACallback
    decay: 0.998
checkpoint_every: 1000
validation_records: 128
early_stopping:          # only to keep the weights with the best FID on the validation split
  every: 2600
  records: 128
