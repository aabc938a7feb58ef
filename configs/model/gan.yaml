# @package _global_
# A baseline: a Wasserstein GAN with gradient penalty. Its steps take five to twenty minutes of one core.
defaults_version: 2      # raised when these defaults change; a run resumes with those that it began with
model:
  _target_: ecgsynth.models.baselines.gan.GAN
  width: 96
  critic_steps: 2        # for each step of the generator
  penalty: 10.0          # the weight of the gradient penalty
  lr: 1.0e-3
data:
  fs: 100
  seconds: 5.12
  batch_size: 16
trainer:
  max_steps: 13200
callbacks:
  ema:
    _target_: ecgsynth.training.ema.EMACallback
    decay: 0.998
checkpoint_every: 1000
validation_records: 128
early_stopping:          # only to keep the weights with the best FID on the validation split
  every: 2200
  records: 128
