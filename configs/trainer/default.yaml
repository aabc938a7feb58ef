# Arguments of Lightning's Trainer; add another as +trainer.NAME=VALUE.
accelerator: auto
devices: 1
precision: 32-true
