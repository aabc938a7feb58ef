# @package _global_
# A linear map from the basis to the leads, without the graph.
model:
  autoencoder:
    graph:
      layers: 0
