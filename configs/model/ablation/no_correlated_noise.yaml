# @package _global_
# Each lead's noise is its own.
model:
  correlated_noise: false
