defaults:
  - generated
  - _self_

generator: markov
