defaults:
  - model: lstm
  - _self_

training: null
out: runs/lstm           # nothing is trained: the random weights of this seed are written here
overwrite: false
seed: 0
