# @package _global_
# The whole lead-matrix model.
