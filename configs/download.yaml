corpus: null             # ptbxl, mitdb, mimic-demo, ludb or nstdb; it may be given without its key
out: null                # null: data/CORPUS
overwrite: false         # replace files that differ from PhysioNet's
connections: 8
server: https://physionet.org/files
