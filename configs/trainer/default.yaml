# Arguments of Lightning's Trainer; add another as +trainer.NAME=VALUE.
accelerator: auto          # CUDA, or else the CPU
devices: 1                 # on each node; each gets a process
num_nodes: 1
strategy: auto             # DDP, if there is more than one process
precision: auto            # bf16-mixed where the hardware has it, else 32-true; or one of those, or 16-mixed
max_steps: null            # a model of your own: 10,000 unless max_epochs is set. The hybrid: at most, in each phase
accumulate_grad_batches: 1 # a step's batch is batch_size × devices × num_nodes × this
