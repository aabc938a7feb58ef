defaults:
  - generated
  - _self_

generator: lead_matrix
