defaults:
  - common

root: data/mimic-demo    # the folder that holds record_list.csv
shares: [0.8, 0.1, 0.1]  # of the patients in train, val and test
patients: null           # MIMIC-IV's patients.csv(.gz), for age and sex; null: the one in root, if any

corpus:
  _target_: ecgsynth.data.corpora.mimic.MIMIC
  root: ${..root}
  shares: ${..shares}
  patients: ${..patients}
