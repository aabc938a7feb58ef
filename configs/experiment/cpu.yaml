# @package _global_
# The size of the pretrained weights: about eight hours of one core. It uses a GPU if there is one.
out: runs/cpu
