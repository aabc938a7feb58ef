defaults:
  - common

root: data/mitdb         # the folder that holds 100.hea
held_out: null           # the records of DS1 that validate; null: 106, 118, 205, 220 and 223

corpus:
  _target_: ecgsynth.data.corpora.mitdb.MITDB
  root: ${..root}
  held_out: ${..held_out}
