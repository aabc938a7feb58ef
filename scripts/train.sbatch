#!/bin/bash
# One run on two nodes of eight GPUs: sbatch scripts/train.sbatch data.root=/shared/ptbxl out=/shared/runs/a
# The run's folder and $ECGSYNTH_CACHE must be on a file system that all nodes see. SIGTERM makes it save and stop;
# when Slurm requeues the job, or it is submitted again, it goes on.
#SBATCH --job-name=ecgsynth
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=8
#SBATCH --gpus-per-node=8
#SBATCH --cpus-per-task=6
#SBATCH --time=12:00:00
#SBATCH --signal=TERM@120
#SBATCH --requeue
#SBATCH --open-mode=append

srun ecgsynth train experiment=gpu trainer=ddp \
    trainer.devices="$SLURM_NTASKS_PER_NODE" trainer.num_nodes="$SLURM_JOB_NUM_NODES" "$@"
