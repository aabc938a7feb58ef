# @package _global_
# A larger version of experiment=cpu, for GPUs.
out: runs/gpu
checkpoint_every: 2000
log_every: 200
trainer:
  precision: bf16-mixed
data:
  loader_workers: 4
model:
  autoencoder:
    channels: [256]
    blocks: 4
    latent_channels: 64
    graph:
      width: 64
  shapes:
    components: 768
    width: 256
    blocks: 8
  denoiser:
    fold: 1
    width: 384
    blocks: 8
    heads: 8
    states: 32
    expansion: 4
  sampler:
    steps: 12
    shape_steps: 20
phase1:
  steps: 40000
  batch_size: 64
  lr: 1.5e-3
  average: 0.999
shapes:
  steps: 30000
  batch_size: 256
  lr: 1.5e-3
  warmup_steps: 500
  average: 0.999
phase2:
  steps: 150000
  batch_size: 64
  crop_seconds: [10.0]
  lr: 1.0e-3
  final_lr: 2.0e-5
  warmup_steps: 1000
  average: 0.9995
