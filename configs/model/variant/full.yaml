# @package _global_
# The whole model.
