# The design of the pretrained weights, hybrid-v3.
_target_: ecgsynth.models.hybrid.network.HybridModel
prediction: v            # or noise, as in the paper

autoencoder:
  vae: true              # false: diffuse over the signal itself, raw_patch samples a step
  raw_patch: 4
  channels: [128]        # one strided convolution for each
  kernels: [32]
  strides: [16]
  pool: 1
  blocks: 0              # residual blocks; a linear encoder and decoder are enough at this width
  latent_channels: 96    # eight leads up to 150 Hz need 77 numbers for each 16 samples
  condition_width: 32
  basis: 8               # 1 to 8 signals from which the lead graph makes twelve
  project: true          # end with the projection that makes the lead laws exact
  graph:
    layer:               # or one of torch-geometric's, such as torch_geometric.nn.DenseGraphConv
      _target_: ecgsynth.models.hybrid.lead_graph.GraphSAGE
    layers: 2            # 0 leaves the linear map alone
    width: 16
    patch: 16            # samples for each pass over the graph
    dropout: 0.0
    adjacency: mixed     # or fixed, or learned

latent:
  emphasis: 0.5          # 0: all channels alike; 1: each as large as its effect on the signal
  rms: 0.4

guide:                   # the beat templates placed at the R peaks, which condition the denoiser
  subsample: true        # place each beat between samples, where it fits best

distilled_guidance: 1.3  # the shape prior learns this much guidance, which then needs no second pass; 1 is none

shapes:                  # draws a patient's beats, around which the denoiser adds detail; null: it draws all
  components: 480
  width: 128
  blocks: 3
  mlp_ratio: 2.5         # an MLP this many times as wide sees the whole beat and its labels at once; 0 is none

# The shape prior reads the first statement of each row as the others, so that it cannot give a few patients away.
# One about rhythm needs no other, as the beat schedule shows it. Training drops the rows that 30 records have.
stand_ins:
  - [IPMI, IPLMI]
  - [INJIN, ISCIN, STD_]
  - [INJLA, ISCLA, INJAL]
  - [INJIL, ISCIL, INJAL]
  - [SEHYP, RVH]
  - [2AVB]
  - [3AVB]
  - [PRC(S)]
  - [PSVT]
  - [SVTAC]
  - [TRIGU]

check:                   # a classifier of beat shapes, by which the sampler redraws those that belie their labels; or null
  width: 64

denoiser:
  fold: 4                # latent steps in a token
  width: 128
  blocks: 1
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
  steps: 2               # of the denoiser
  shape_steps: 6         # of the shape prior
  redraws: 4             # further draws, at most, of a shape that fails the check
  guidance: 1.3          # classifier-free; 1 is none
  physiology: 0.0        # the gradient of the QT, QRS and lead-law loss; 0 is none
  guided: statements     # only those that need it, which takes loss.statement_dropout; or labels: all conditions
  most_levels: [1.2, 3.1]  # caps on the mean and the largest log noise level; one real record in 100 passes them
  temperature: [1.0, 1.0]  # scales the shape prior's starting noise, from its first principal component to its last
  # Training turns each of these off where it does not suit the records, and says so.
  upsampled_below: -1.0  # a log SNR under which the shape prior draws the patients of the upsampled records; or null
  high_pass_hz: 0.3      # removes the offset and drift that band-passed training records lack; 0 is none
  treble: 1.5            # a gain of 1 + treble at half the sampling rate; without it, 100 to 150 Hz is 2.3 dB too low
