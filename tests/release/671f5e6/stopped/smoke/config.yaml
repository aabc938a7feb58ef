overwrite: false
seed: 0
checkpoint_every: 2
validation_records: 32
log_every: 50
compile: false
callbacks: {}
model_name: hybrid
sweep: null
objective: null
evaluate:
  split: null
  classifier_records: 0
  denoised: 0
evaluate_fs: null
early_stopping:
  every: null
  records: 256
  patience: 5
out: stopped/smoke
autoencoder: null
init: null
shape_prior: null
float16: false
loss:
  reconstruction: prd
  basis: 0.02
  bio: 1.0
  kl: 0.0001
  kl_warmup: 0.4
  label_dropout: 0.12
  statement_dropout: 0.0
  context_share: 0.2
  gap_share: 0.08
  lead_share: 0.12
  weighting: 1.0
  level_spread: 0.4
  skip_missing_band: false
  spectral: 0.0
phase1:
  steps: 4
  epochs: null
  batch_size: 2
  crop_seconds:
  - 2.05
  full_rate_share: 0.55
  noise: 0.01
  stretch: 0.1
  optimizer: muon
  lr: 0.01
  final_lr: 2.0e-05
  warmup_steps: 10
  weight_decay: 0.01
  clip: 1.0
  average: 0.99
shapes:
  steps: 4
  epochs: null
  batch_size: 2
  full_rate_share: 0.0
  balance: 0.5
  distorted: 0.5
  optimizer: muon
  lr: 0.01
  final_lr: 5.0e-05
  warmup_steps: 10
  weight_decay: 0.05
  clip: 1.0
  average: 0.998
phase2:
  joint: false
  steps: 4
  epochs: null
  batch_size: 2
  crop_seconds:
  - 4.1
  full_rate_share: 0.4
  balance: 0.0
  noise: 0.0
  stretch: 0.0
  optimizer: muon
  lr: 0.01
  final_lr: 0.0001
  warmup_steps: 10
  weight_decay: 0.02
  clip: 1.0
  average: 0.999
data:
  fs: 500
  band_hz:
  - 0.5
  - 150
  clip_sigma: null
  seconds: 10
  batch_size: 32
  limit: 128
  extra_root: null
  cache_dir: null
  workers: null
  loader_workers: 0
  root: ptbxl
  rates:
  - 500
  - 100
  corpus:
    _target_: ecgsynth.data.ptbxl.PTBXL
    root: ptbxl
    rates:
    - 500
    - 100
trainer:
  accelerator: cpu
  devices: 1
  num_nodes: 1
  strategy: auto
  precision: 32-true
  max_steps: null
  accumulate_grad_batches: 1
logger:
  _target_: pytorch_lightning.loggers.CSVLogger
  save_dir: stopped/smoke/logs
model:
  _target_: ecgsynth.models.hybrid.network.HybridModel
  prediction: v
  autoencoder:
    vae: true
    raw_patch: 4
    channels:
    - 8
    kernels:
    - 32
    strides:
    - 16
    pool: 1
    blocks: 1
    latent_channels: 8
    condition_width: 4
    basis: 8
    project: true
    graph:
      layers: 2
      width: 8
      patch: 16
      dropout: 0.0
      adjacency: mixed
  latent:
    emphasis: 0.5
    rms: 0.4
    electrodes: false
  guide:
    subsample: false
    atrial_clock: false
  residual:
    envelope: false
    taps: 0
  distilled_guidance: 1.0
  mark_extra: false
  shapes:
    components: 4
    width: 8
    blocks: 1
  denoiser:
    fold: 2
    overlap: 0
    width: 16
    blocks: 1
    heads: 1
    states: 4
    expansion: 2
    state_space: true
    beat_schedule: true
  schedule:
    steps: 1000
    beta_min: 0.0001
    beta_max: 0.12
  sampler:
    solver: arc
    steps: 4
    shape_steps: 8
    guidance: 1.5
    physiology: 0.0
    guided: labels
    most_levels:
    - 1.2
    - 2.9
    temperature:
    - 1.0
    - 1.0
    upsampled_below: null
    high_pass_hz: 0.0
    treble: 0.0
    compression: false
