defaults:
  - data: ptbxl
  - model: lead_matrix
  - trainer: default
  - logger: csv
  - model/ablation: none
  - _self_

out: runs/lead_matrix
overwrite: false
seed: 0

trainer:
  accelerator: cpu       # the matrices are too small to gain from a GPU
  precision: 32-true
