# Arguments of Lightning's Trainer; add another as +trainer.NAME=VALUE.
accelerator: auto
devices: 1
precision: auto           # bf16-mixed where the hardware has it, else 32-true
