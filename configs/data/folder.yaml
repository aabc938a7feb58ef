defaults:
  - common

root: null               # a folder of records in any format that `read` takes, subfolders included
labels: null             # a CSV table; null: index.csv or labels.csv in root, if there is one
shares: [0.8, 0.1, 0.1]  # of the patients in train, val and test; [0,0.5,0.5] to evaluate against them all
rename: null             # leads under other names, as {ECG:II}
file_fs: null            # the rate of .csv and .npz files that do not state it
file_units: null         # V, mV or uV, for files that do not state it
windows: 360             # of 10 s, from one long record, at most

corpus:
  _target_: ecgsynth.data.folder.FolderCorpus
  root: ${..root}
  labels: ${..labels}
  shares: ${..shares}
  rename: ${..rename}
  file_fs: ${..file_fs}
  file_units: ${..file_units}
  windows: ${..windows}
