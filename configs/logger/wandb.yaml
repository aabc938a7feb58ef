defaults:
  - csv

wandb:
  project: ecgsynth
  entity: null
  offline: false           # true: keep it all in the run's folder, for `wandb sync`
  pictures: 4              # records drawn at each checkpoint of phase 2
