# A process for every GPU.
defaults:
  - default

devices: auto
strategy: ddp
