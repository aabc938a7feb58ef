"""The beat classifiers of the benchmark, and their inputs."""
