defaults:
  - generated
  - _self_

generator: lstm
workers: 1               # torch already uses every core
