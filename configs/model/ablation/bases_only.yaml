# @package _global_
# Each lead is one of the bases.
model:
  matrix: false
