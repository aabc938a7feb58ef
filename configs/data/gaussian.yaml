defaults:
  - generated
  - _self_

generator: gaussian
