#!/usr/bin/env bash
# Run a jointfx command as a Slurm job array, then merge its shards in a job that waits for them.
#
#   submit.sh SHARDS OUT COMMAND SPEC [OPTION...]
#   submit.sh 16 results/study simulate study.yaml --draws 500
#
# Activate the environment that has jointfx first. It, OUT, the spec and the data must be on a file system that the
# nodes share. Cores, memory, time and your site's partition or account go in the two .sbatch files beside this one.
# If a task fails or runs out of time, the merge is cancelled. Submit again: finished work is not done twice.
set -euo pipefail

if (($# < 4)) || [[ ! $1 =~ ^[1-9][0-9]*$ ]]; then
    echo "Usage: $0 SHARDS OUT COMMAND SPEC [OPTION...]" >&2
    exit 2
fi
if ! command -v jointfx >/dev/null; then
    echo "jointfx is not on the PATH. Activate its environment first." >&2
    exit 2
fi
here=$(dirname "$0") shards=$1 out=$2
shift 2
mkdir -p "$out/logs"

# --parsable prints the job's number, and on some sites ";cluster" after it.
array=$(sbatch --parsable --array="1-$shards" --output="$out/logs/shard-%A-%a.log" "$here/array.sbatch" "$@" --out "$out")
array=${array%%;*}
merge=$(sbatch --parsable --dependency="afterok:$array" --output="$out/logs/merge-%j.log" "$here/merge.sbatch" "$out")
merge=${merge%%;*}

echo "Submitted array $array and merge job $merge. The summary will be in $out/logs/merge-$merge.log."
