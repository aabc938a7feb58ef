# @package _global_
# No L_bio and no physiological guidance.
loss:
  bio: 0.0
model:
  sampler:
    physiology: 0.0
