defaults:
  - generated
  - _self_

generator: fourier
