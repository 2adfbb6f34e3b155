#!/bin/bash
# Run a command beside a real one-node Slurm cluster, and exit with the command's code.
# Usage, as root on Debian: tests/slurm/cluster.sh sbatch --wait jobs/run.slurm JOB
#
# The cluster has namespaces of its own. Its network is loopback alone, it leaves any Slurm or
# munge of the host untouched, and the kernel ends its daemons and jobs when the command ends.
set -euo pipefail
PATH="$PATH:/usr/sbin:/sbin"

fail() {
    echo "cluster.sh: $1" >&2
    exit 1
}

install_packages() {
    hash slurmctld slurmd sbatch munged ip 2>/dev/null && return
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends slurm-wlm munge iproute2
}

configure() {
    cat <<EOF
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
# A requeued job waits until its credential has expired, by default for two minutes.
AuthInfo=socket=$state/munge.socket,cred_expire=10
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/node
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
MailProg=/bin/true
# Neither cgroups nor pinning, which a container may not allow.
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
# The node is the same on every machine, whatever its hardware.
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=16 RealMemory=131072
PartitionName=test Nodes=localhost Default=YES State=UP
EOF
}

wait_for() {
    for _ in $(seq 150); do
        "$1" && return
        sleep 0.2
    done
    tail -n 20 "$state"/*.log >&2
    fail "gave up waiting for $1"
}
munge_socket() { [[ -S $state/munge.socket ]]; }
idle_node() { [[ $(sinfo --noheader --format=%t 2>/dev/null) == idle ]]; }

start_cluster() {
    hostname localhost
    # MPICH names its shared memory after the job number, which every new cluster starts at 1.
    mount -t tmpfs tmpfs /dev/shm
    ip link set lo up
    # Slurm resolves names with AI_ADDRCONFIG, for which 127.0.0.1 alone does not count as IPv4.
    ip address add 127.0.0.2/8 dev lo

    (umask 077 && head -c 128 /dev/urandom >"$state/munge.key")
    munged --foreground --key-file="$state/munge.key" --socket="$state/munge.socket" \
        --pid-file="$state/munge.pid" --seed-file="$state/munge.seed" &>"$state/munged.log" &
    wait_for munge_socket

    export SLURM_CONF=$state/slurm.conf HPCSIM_TEST_CLUSTER=1
    configure >"$SLURM_CONF"
    mkdir "$state/controller" "$state/node"
    slurmctld -D &>"$state/slurmctld.log" &
    slurmd -D &>"$state/slurmd.log" &
    wait_for idle_node
}

if [[ ${1:-} == --inside && $$ == 1 ]]; then
    state=$2
    shift 2
    start_cluster
    "$@"
    exit
fi

(($#)) || fail "usage: cluster.sh COMMAND [ARGUMENT]..."
((EUID == 0)) || fail "namespaces and slurmd need root"
install_packages >&2
# munged wants every folder above its socket open to all, which TMPDIR may not be.
state=$(mktemp -d /tmp/slurm.XXXXXX)
chmod 755 "$state"
trap 'rm -rf "$state"' EXIT
# setpriv passes this script's death on to unshare, and unshare passes it on to the cluster.
setpriv --pdeathsig KILL unshare --net --uts --ipc --pid --mount-proc --kill-child \
    bash "$0" --inside "$state" "$@"
