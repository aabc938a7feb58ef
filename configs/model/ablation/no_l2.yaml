# @package _global_
# No penalty on T.
model:
  l2: 0.0
