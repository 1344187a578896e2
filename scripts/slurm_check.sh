#!/usr/bin/env bash
# Run configs/slurm/submit.sh on a private one-node Slurm, and compare its files with those of a plain run.
#
#   apt-get install slurmctld slurmd slurm-client munge
#   PATH="$PWD/.venv/bin:$PATH" scripts/slurm_check.sh [COMMAND SPEC [OPTION...]]
#
# Needs root, as slurmd does. The daemons listen on loopback, keep their files in a temporary folder, and end with
# this script. The system's Slurm and MUNGE settings are neither read nor changed.
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
(($#)) || set -- analyze "$root/configs/smoking.yaml" --draws 2000
PATH=$PATH:/usr/sbin
work=$(mktemp -d)
chmod 755 "$work" # munged insists
export SLURM_CONF=$work/slurm.conf
daemons=()

stop() {
    local status=$?
    ((status == 0)) || tail -n 15 "$work"/*.log "$work"/sharded/logs/* >&2 || true
    timeout 10 scancel --me 2>/dev/null || true
    kill "${daemons[@]}" 2>/dev/null || true
    wait
    rm -rf "$work"
}
trap stop EXIT

start() {
    "$@" >"$work/$1.log" 2>&1 &
    daemons+=($!)
}

await() {
    for _ in $(seq 900); do
        "$@" && return
        sleep 1
    done
    echo "Gave up waiting for: $*" >&2
    return 1
}
node_is_idle() { [[ $(sinfo --noheader --format=%t) == idle ]]; }
queue_is_empty() { local jobs && jobs=$(squeue --noheader) && [[ -z $jobs ]]; }
free_port() { python3 -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])'; }

cat >"$SLURM_CONF" <<CONF
ClusterName=jointfx
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$(free_port)
SlurmdPort=$(free_port)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$work/munge.socket
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MailProg=/bin/true
SelectType=select/cons_tres
# The node claims four cores, so that two tasks run at once on any machine.
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=8192
PartitionName=all Nodes=localhost Default=YES State=UP
CONF
mkdir "$work/state" "$work/spool"
(umask 077 && head -c 128 /dev/urandom >"$work/munge.key")

start munged --foreground --origin=127.0.0.1 --socket="$work/munge.socket" --key-file="$work/munge.key" \
    --pid-file="$work/munged.pid" --seed-file="$work/munged.seed"
await test -S "$work/munge.socket"
start slurmctld -D
start slurmd -D -N localhost
await node_is_idle

"$root/configs/slurm/submit.sh" 4 "$work/sharded" "$@"
await queue_is_empty
squeue --states=all --array --format="%10i %15j %T"

jointfx "$@" --out "$work/plain" --quiet >/dev/null
diff --recursive --exclude=logs "$work/plain" "$work/sharded"
echo "$(sbatch --version): the merged files equal those of a plain run:" $(ls "$work/plain")
