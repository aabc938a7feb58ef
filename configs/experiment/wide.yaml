# @package _global_
# A wider latent and a finer model of the noise, on the CPU. Add Chapman-Shaoxing with data.extra_root=data/chapman.
out: runs/wide
float16: true
trainer:
  accelerator: cpu
model:
  autoencoder:
    blocks: 0            # a linear encoder and decoder are enough at this width, and much faster
    latent_channels: 96  # eight leads up to 150 Hz need 77 numbers for each 16 samples
  latent:
    electrodes: true
  guide:
    subsample: true
    atrial_clock: true
  residual:
    envelope: true
    taps: 4
  mark_extra: true
  shapes:
    components: 576      # the levels of the wider latent take more of them
  denoiser:
    width: 128
    blocks: 2
  sampler:
    steps: 2
    shape_steps: 6
    guided: statements
    most_levels: [1.2, 3.1]
    temperature: [0.92, 1.2]
    high_pass_hz: 0.3
loss:
  skip_missing_band: true
  label_dropout: 0.06
  statement_dropout: 0.1
  kl: 1.0e-5             # more than this prunes the channels that hold 85 to 100 Hz
phase1:
  steps: 7000
  crop_seconds: [1.03]
  noise: 0.0
shapes:
  steps: 7000
  lr: 1.5e-3
  full_rate_share: 0.3
phase2:
  steps: 18000
  balance: 0.25
  full_rate_share: 0.5
