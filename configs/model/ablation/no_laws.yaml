# @package _global_
# All twelve rows of T and L are free.
model:
  laws: false
