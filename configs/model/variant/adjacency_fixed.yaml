# @package _global_
# No entry of the adjacency is learned.
model:
  autoencoder:
    graph:
      adjacency: fixed
