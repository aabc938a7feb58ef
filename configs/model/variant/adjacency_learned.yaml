# @package _global_
# Every entry of the adjacency is learned, from no prior.
model:
  autoencoder:
    graph:
      adjacency: learned
