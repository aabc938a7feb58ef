data:
  fs: 500
  band_hz:
  - 0.5
  - 150
  clip_sigma: null
  limit: null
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
model:
  k: 6
  laws: true
  matrix: true
  correlated_noise: true
  noise_variance: 0.01
  noise_length_cm: 10.0
  alpha: 0.5
  l2: 0.01
  unit_peak: true
  noise: 0.01
  lr: 0.0001
  weight_decay: 0.01
  batch_size: 32
  epochs: 2
  patience: 10
trainer:
  accelerator: cpu
  devices: 1
  num_nodes: 1
  strategy: auto
  precision: 32-true
  accumulate_grad_batches: 1
logger:
  _target_: pytorch_lightning.loggers.CSVLogger
  save_dir: runs/lead_matrix/logs
out: runs/lead_matrix
overwrite: false
seed: 0
sweep: null
evaluate:
  split: null
  classifier_records: 0
  denoised: 0
