#!/usr/bin/env bash
# Combine the shards in a folder; submit.sh makes this job wait for the array.
#SBATCH --job-name=jointfx-merge
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --time=00:30:00
#SBATCH --kill-on-invalid-dep=yes

exec jointfx merge "$@"
