defaults:
  - _self_
  - data: ptbxl

generator: hybrid        # a name, a training run's folder, a weights file; or a folder of records or a .npy file
options: {}              # the generator's own, as generator.guidance=2; for a .npy file, generator.fs, .units and .leads
trust_code: false        # true: import the classes that the weights name, for a model of your own
band_pass: true          # filter its records as the real ones are, unless it learnt from records so filtered
file_fs: null            # for a folder: the rate of .csv and .npz files that do not state it
file_units: null         # and V, mV or uV

out: report              # the folder for metrics.json and report.html
overwrite: false
traces: false            # true: the report also shows records that may be private, such as those of data=folder

split: test              # the real reference: test for final scores, val for every choice
upsampled: false         # also take real records that were stored below data.fs
n: null                  # records to score; null: one for each reference record, or the whole folder
seed: 0
quick: false             # true: 100 records (or n) in under a minute, without denoising, classifiers or privacy

reconstructed: 500       # real records through the autoencoder, at most
denoised: 100            # real records that are noised and denoised, at most
snr_db: 0                # the signal-to-noise ratio to which their latents are noised
classifier_records: 1000 # for each of the two classifiers of "train on synthetic"; 0 leaves them out
classifier_steps: 300

# Slow, and so off by default.
full_size_steps: 0       # of classifiers trained on the whole training split, as many generated records, and both; try 4000
discriminator_steps: 0   # of networks that learn to tell the records from real ones; use 3000, as fewer find nothing
discriminator_records: 900  # pairs that they train on, at most
