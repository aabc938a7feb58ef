defaults:
  - train_common
  - _self_
  - data: ptbxl
  - trainer: default
  - logger: csv
  - model: custom
  - experiment: null
  - debug: null

training: ecgsynth.models.custom.training.CustomTraining
out: runs/${model_name}
init: null               # a run or a weights file of this model: start from its weights
evaluate_fs: 500         # as for the hybrid, so that they can stand in one table
