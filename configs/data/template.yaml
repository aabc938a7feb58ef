defaults:
  - generated
  - _self_

generator: template
