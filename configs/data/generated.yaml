# Records from any generator: needs no download.
defaults:
  - common
  - _self_

generator: gaussian      # a name, a training run's folder or a weights file
options: {}              # the generator's own, as data.options.variability=2; it is always asked for 12 leads
records: 1024            # for training; validation and test have a quarter as many each
seed: 0
artifacts: null          # as for generate
snr_db: null

corpus:
  _target_: ecgsynth.data.corpora.generated.Generated
  generator: ${..generator}
  options: ${..options}
  records: ${..records}
  seed: ${..seed}
  artifacts: ${..artifacts}
  snr_db: ${..snr_db}
