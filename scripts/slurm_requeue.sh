#!/usr/bin/env bash
# One run on every GPU of two nodes, which saves and requeues itself before its time is up.
#
#     sbatch scripts/slurm_requeue.sh --config=n2_spring --config.workdir="$SCRATCH/n2_spring"
#
# Activate the environment that holds vmcspring first. All nodes must see the run folder.
#SBATCH --job-name=vmcspring
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=4
#SBATCH --time=24:00:00
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# One task per GPU, picked by its local rank. Whatever the cluster's defaults, the first task to
# leave must not end the one that is still saving. Some versions of srun do not inherit the cores.
srun --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" --kill-on-bad-exit=0 --wait=0 vmcspring train "$@"
status=$?

# 75 means that a signal stopped the run after it saved. The same command resumes it.
if [ "$status" -eq 75 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
