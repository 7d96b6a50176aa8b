#!/usr/bin/env bash
# A study as a SLURM job array. It has not been run on a real SLURM cluster.
#
#     sbatch examples/slurm_array.sh design.toml study 100000
#
# The folder must be on a disk that all nodes share, and basketppmx on the PATH. If jobs are killed,
# submit the same again: only what is missing is run. Then: basketppmx summarize study
#
#SBATCH --job-name=basketppmx
#SBATCH --array=1-100
#SBATCH --cpus-per-task=8
#SBATCH --mem-per-cpu=500M
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --output=basketppmx-%A-%a.log
set -euo pipefail

# To resubmit only some jobs, keep the number of shards: SHARDS=100 sbatch --array=7,31 ...
shards=${SHARDS:-$SLURM_ARRAY_TASK_COUNT}

basketppmx simulate "${1:?a design file}" --out "${2:?a folder}" --replicates "${3:?a number}" \
    --seed 1 --shard "$SLURM_ARRAY_TASK_ID/$shards"
