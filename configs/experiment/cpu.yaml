# @package _global_
# The recipe of the weights hybrid-v1, on the CPU: about six hours of one core.
out: runs/cpu
trainer:
  accelerator: cpu
phase2:
  balance: 0.25
