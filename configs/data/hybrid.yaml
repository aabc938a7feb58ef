defaults:
  - generated
  - _self_

generator: hybrid
options:
  steps: 6
  guidance: 1.0
records: 96
workers: 1               # torch already uses every core
