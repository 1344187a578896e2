#!/usr/bin/env bash
# One shard of a jointfx command; submit.sh submits the array. jointfx takes its threads from --cpus-per-task.
#SBATCH --job-name=jointfx
#SBATCH --cpus-per-task=2
#SBATCH --mem=2G
#SBATCH --time=04:00:00

exec jointfx "$@" --shard auto
