defaults:
  - common

root: data/ptbxl         # the folder that holds ptbxl_database.csv
rates: [500, 100]        # each record is taken at the first of these at which it is on disk

corpus:
  _target_: ecgsynth.data.corpora.ptbxl.PTBXL
  root: ${..root}
  rates: ${..rates}
