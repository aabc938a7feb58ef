model:
  inputs: 8
  hidden: 2
  layers: 1
  memory: 2.0
  size_mv: 0.2
out: sweep/seed=0
overwrite: false
seed: 0
