# Records from the shipped weights: needs no download.
defaults:
  - common
  - _self_

records: 96              # for training; validation and test have a quarter as many each
seed: 0
sampler_steps: 6
workers: 1               # the generator already uses every core

corpus:
  _target_: ecgsynth.data.generated.Generated
  generator: hybrid
  records: ${..records}
  seed: ${..seed}
  options:
    steps: ${...sampler_steps}
    guidance: 1.0
