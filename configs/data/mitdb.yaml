defaults:
  - common

root: data/mitdb         # the folder that holds 100.hea

corpus:
  _target_: ecgsynth.data.mitdb.MITDB
  root: ${..root}
