generator: hybrid        # a name, a training run's folder or a weights file
options: {}              # the generator's own, given as generator.leads=12; see docs/generators.md

out: out                 # the folder for the records and index.csv; the same command again finishes a stopped job
format: wfdb             # or csv, npz, edf, bdf, dicom
workers: 1               # processes; each takes the next GPU, if there are any
part: null               # 2/8: make only the second eighth; the other parts may run elsewhere, into the same out
overwrite: false
picture: false           # also draw the first twelve records, in records.png

n: null                  # 1, unless there are conditions
seed: 0
seconds: null            # 10, or the length of the replay, the timeline or the profile
fs: 500                  # Hz
leads: null              # as [II,V1]; or 1, 2, 3, 6 or 12 for the usual ones. null: the recorder's
recorder: resting        # or clean, monitor, holter, patch, handheld; the records without their noise go into clean/
swap: null               # two limb electrodes that are swapped: LA-RA, LA-LL or RA-LL

# What is null is drawn to fit what is given.
heart_rate: null         # 20 to 300 bpm, as far as the rhythm allows
age: null                # years
sex: null                # female or male
beat_class: null         # N: normal beats only; S, V, F or Q: the record holds such beats
pattern: null            # a repeating sequence of beat classes, such as NNV
diagnoses: null          # PTB-XL statements, such as [AFIB,CLBBB], or plain words: [AF,LBBB]
rhythm: null             # such as flutter, wenckebach or vt; `ecgsynth list what=rhythms` names all 18
pr_ms: null              # 80 to 500
qrs_ms: null             # 60 to 220
qt_ms: null              # 200 to 700
axis_deg: null           # the frontal QRS axis, -180 to 180
findings: {}             # as findings.stemi=inferior or findings.potassium=7; `ecgsynth list findings` names them
text: null               # any of these in words: text="65-year-old man with an inferior STEMI"; see docs/generating.md
conditions: null         # a CSV or .xlsx file with any of these keys as columns, and a row for each record

timeline: null           # a YAML or CSV file of the steps that one patient goes through; see docs/long-records.md
profile: steady          # or holter: a day, with sleep and activity; or exercise: a treadmill test
af_burden: null          # the share of a Holter record that is in AF, from 0 to 1
noise_bouts: true        # false: a recorder's or a profile's record without its bouts of noise and lead-off
spike_mv: null           # the height of pacing spikes in lead II; null: each patient has their own
spike_ms: null           # their length; null: 1 ms, or one sample

like: null               # a real record, whose beat shape is copied; the result is NOT anonymous
replay: null             # a real record, whose beat times and classes are copied

artifacts: null          # of [white,bursts,baseline,mains50,mains60,muscle,motion], or records of noise; the clean
snr_db: null             # records go into clean/. Together they have this SNR, 15 by default
snr_definition: power    # of mean squares; or nst: by the QRS amplitude, as in PhysioNet's noise stress test

sheet: null              # print, scan or photo: also write each record on paper, with ground truth; see docs/sheets.md
page:
  layout: 3x4+II         # 3x4, 6x2 or 12x1, with up to three rhythm strips, as in 3x4+V1+II+V5
  paper: a4              # or letter
  speed: 25              # or 50 mm/s
  gain: 10               # 5, 10 or 20 mm/mV
  dpi: 200               # 50 to 600
  diagnosis: false       # true: also print the rate, rhythm, statements and findings
  format: png            # or jpg, which makes a photo a sixth of the size
  pdf: true              # a print also gets a vector PDF
