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
sweep: null

evaluate:                # at the end, into metrics.json and report.html, as `ecgsynth evaluate` does
  split: null            # val or test; null: not at all
  classifier_records: 0
  denoised: 0

trainer:
  accelerator: cpu       # the matrices are too small to gain from a GPU
  precision: 32-true
