_target_: ecgsynth.models.hybrid.network.HybridModel
prediction: v            # or noise, as in the paper

autoencoder:
  vae: true              # false: diffuse over the signal itself, raw_patch samples a step
  raw_patch: 4
  channels: [128]        # one strided convolution for each
  kernels: [32]
  strides: [16]
  pool: 1
  blocks: 2
  latent_channels: 48
  condition_width: 32
  basis: 8               # 1 to 8 signals from which the lead graph makes twelve
  project: true          # end with the projection that makes the lead laws exact
  graph:
    layers: 2            # GraphSAGE; 0 leaves the linear map alone
    width: 32
    patch: 16            # samples for each pass over the graph
    dropout: 0.0
    adjacency: mixed     # or fixed, or learned

latent:
  emphasis: 0.5          # 0: all channels alike; 1: each as large as its effect on the signal
  rms: 0.4
  electrodes: false      # true: channels follow the electrodes, so that each gets noise levels of its own

guide:                   # the beat templates placed at the R peaks, which condition the denoiser
  subsample: false       # true: place each beat between samples, where it fits best
  atrial_clock: false    # true: in training, a guide for flutter or AV block also has the record's atrial waves

residual:                # how the record's difference from its guide is normalised
  envelope: false        # true: the noise levels describe the baseline, and QRS variation is sized from the guide
  taps: 0                # up to 4: whiten it in time, over this many latent steps on each side

distilled_guidance: 1.0  # over 1: the shape prior learns this much guidance, which then needs no second pass
mark_extra: false        # true: label the records of data.extra_root, so that generated ones do not take their noise

shapes:                  # draws a patient's beats, around which the denoiser adds detail; null: it draws all
  components: 512
  width: 192
  blocks: 5

denoiser:
  fold: 2                # latent steps in a token
  overlap: 0             # latent steps on each side that a token shares with its neighbours
  width: 160
  blocks: 3
  heads: 4
  states: 16
  expansion: 2
  state_space: true      # S4 and Mamba
  beat_schedule: true    # false: the model places its own beats, and a detector annotates them

schedule:
  steps: 1000
  beta_min: 1.0e-4
  beta_max: 0.12

sampler:                 # stored with the weights, as the defaults of `load`
  solver: arc            # or unipc, as in the paper
  steps: 4               # of the denoiser
  shape_steps: 8         # of the shape prior
  guidance: 1.5          # classifier-free; 1 is none
  physiology: 0.0        # the gradient of the QT, QRS and lead-law loss; 0 is none
  guided: labels         # or statements: only those that need it, which takes loss.statement_dropout in training
  most_levels: [1.2, 2.9]  # caps on the mean and the largest log noise level; one real record in 100 passes them
  temperature: [1.0, 1.0]  # scales the shape prior's starting noise, from its first principal component to its last
  upsampled_below: null  # a log SNR under which the shape prior draws the patients of the upsampled records
  high_pass_hz: 0.0      # removes the offset and drift that training records lack; 0 is none
  treble: 0.0            # raises the highest frequencies, to a gain of 1 + treble at half the sampling rate
  compression: false     # true: add the error of the lossy compression that PTB-XL's recorders used
