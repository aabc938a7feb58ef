defaults:
  - generated
  - _self_

generator: hybrid
records: 96
workers: 1               # torch already uses every core
