model:
  inputs: 8
  hidden: 4
  layers: 1
  memory: 2.0
  size_mv: 0.2
out: runs/lstm
overwrite: false
seed: 0
