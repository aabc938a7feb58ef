inputs: 8                # values of noise for each sample
hidden: 32
layers: 1
memory: 2.0              # added to the forget gate's bias: the higher, the slower the signal
size_mv: 0.2             # the standard deviation of each independent lead
