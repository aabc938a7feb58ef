# @package _global_
# The recipe of the shipped weights: the defaults, on the processor.
out: runs/cpu
trainer:
  accelerator: cpu
