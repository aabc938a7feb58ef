# @package _global_
# The hybrid paper's study: the class of each beat of MIT-BIH.
defaults:
  - _self_
  - /data: mitdb
  - /protocol: sequence  # or single_beat: the paper's classifier of one beat at a time, with its own defaults

split: test              # test: train on DS1, score DS2. For choices: cv, three folds of DS1; or val, data.held_out
qtdb: null               # with split=test, the folder of the QT Database, which is then scored too
patients: null           # train on only so many real patients, drawn by the seed

# Also: any generator's name, that name with _only, a training run's folder, or a folder of annotated records.
arms: [none, class_weights, oversampling, noise_warp, gaussian, hybrid_paper, hybrid_best, hybrid_only]
generator: null          # with one, the arms are real, real_augmented, generated and real_and_generated, as in every task
hybrid_arm: hybrid       # the weights of the arm `hybrid`; name a version, to add seeds after the default has changed

classifier:
  context: 16            # beats in a run; 1 is the single-beat classifier
  rr: true               # it reads the RR intervals
  difference: true       # and each beat's difference from a reference beat
  pretrain: false        # first train on the model-labelled beats of PTB-XL, for as many steps again
  width: 16
  dropout: 0.2
  steps: 800             # after pretraining; an arm without pretraining gets those steps as well
  batch_size: 512        # beats
  lr: 5.0e-3
  gamma: 2.0             # of the focal loss
ptbxl: data/ptbxl        # for classifier.pretrain

dose:
  balance: 0.5           # class_weights, oversampling: a class is weighted by its rarity to this power
  noise_mv: 0.012        # noise_warp, and the views of generated patients: the typical noise,
  warp: 0.12             # and the largest relative change of speed
  real_views: 6          # views of the real records, in noise_warp and beside generated patients
  generated: 0.9         # the share of generated beats in a batch; hybrid_paper has the paper's dose instead
  pretraining: 3.75      # first train on generated beats alone, for this many times classifier.steps,
  finetuning_lr: 0.03    # and then go on at this share of classifier.lr

cohort:                  # the generated patients
  patients: 400
  seconds: 60
  views: 4               # single-lead views of each patient
  replay: []             # folders of beat annotations whose rhythms some patients replay: [data/ltafdb,data/incartdb]
  seed: 0                # one cohort serves all of `seeds`

tuning:                  # of the hybrid, on DS1's training patients; with no steps, `init` is used as it is
  init: hybrid
  shape_steps: 0
  denoiser_steps: 0
