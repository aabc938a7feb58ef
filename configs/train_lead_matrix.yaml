defaults:
  - train_common
  - data: ptbxl
  - model: lead_matrix
  - trainer: default
  - logger: csv
  - model/ablation: none
  - _self_
  - debug: null

training: ecgsynth.models.lead_matrix.training.LeadMatrixTraining
out: runs/lead_matrix
checkpoint_every: 5000   # steps; validation runs after every epoch
log_every: 1000

trainer:
  accelerator: cpu       # the matrices are too small to gain from a GPU
  precision: 32-true
