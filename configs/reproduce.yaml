table: null              # generation, augmentation, ablation, lead_matrix, kalmykov, harmonics, benchmark, privacy,
                         # speed or all; or one half of lead_matrix: lead_matrix_ablation, lead_matrix_comparison
budget: cpu              # smoke: seconds, to see that it runs; cpu: our results; gpu: 20 times the training steps
dry_run: false           # true: only say what it would cost
data:
  root: null             # the table's corpus; null: data/ptbxl or data/mitdb, or generated stand-ins for smoke.
                         # For benchmark and all, the folder that holds the corpora; null: data

out: runs/reproduce/${budget}  # run the same command again to resume; the tables share the trained models in its runs/
folder: null             # the table's own runs and reports; null: a folder in `out`, named for the table
results: null            # the folder of the CSV files, whose other rows are kept; null: results/ in `out`

rows: null               # only these rows, as [vae,gan]; null: all
seeds: null              # for augmentation, ablation and benchmark; null: three seeds, or one for smoke
overrides: []            # for the command that does the table's work, as ['split=val']
