# @package _global_
# The recipe of the shipped weights, on the processor: about six hours of one core.
out: runs/cpu
trainer:
  accelerator: cpu
phase2:
  balance: 0.25
