#!/usr/bin/env bash
# Run a command with a Slurm of its own: one node on loopback, which ends when the command does.
#
#     scripts/slurm_node.sh sinfo
#
# It needs Debian's slurm-wlm and munge, and uses neither their settings nor their daemons.
set -euo pipefail
PATH=$PATH:/usr/sbin
home=$(mktemp -d)
chmod 755 "$home"  # as munge asks of its socket's folder
export SLURM_CONF=$home/slurm.conf
unset "${!SLURM_JOB@}" "${!SBATCH_@}" SLURM_CLUSTERS
daemons=()

stop() {
    timeout 10 scancel --user="$(id -un)" || true
    for _ in {1..30}; do
        [ -n "$(timeout 5 squeue --noheader)" ] || break
        sleep 1
    done
    kill "${daemons[@]}" || true
    wait
    rm -r "$home"
}

free_port() {
    python3 -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])'
}

# The node claims four cores whatever it has, and a requeued job waits for seconds, not minutes.
cat > "$SLURM_CONF" << END
ClusterName=loopback
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$(free_port)
SlurmdPort=$(free_port)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
AuthInfo=socket=$home/munge.socket,cred_expire=10
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/spool
SlurmctldPidFile=$home/slurmctld.pid
SlurmdPidFile=$home/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=2,batch_sched_delay=0
SlurmdParameters=config_overrides
MailProg=/bin/true
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4
PartitionName=test Nodes=localhost Default=YES
END
mkdir "$home/state" "$home/spool"
mungekey --create --keyfile="$home/munge.key"

# In sessions of their own, the daemons outlast a Ctrl-C, and can still end their jobs.
trap stop EXIT
setsid munged --foreground --key-file="$home/munge.key" --socket="$home/munge.socket" \
    --pid-file="$home/munged.pid" --seed-file="$home/munged.seed" &> "$home/munged.log" &
daemons+=($!)
for _ in {1..50}; do [ -S "$home/munge.socket" ] || sleep 0.1; done
setsid slurmctld -D &> "$home/slurmctld.log" &
daemons+=($!)
setsid slurmd -D -N localhost &> "$home/slurmd.log" &
daemons+=($!)

for _ in {1..60}; do
    if [ "$(timeout 5 sinfo --noheader --format=%t 2> /dev/null)" = idle ]; then
        "$@"
        exit
    fi
    sleep 0.5
done
tail "$home"/*.log
echo "Slurm has not started." >&2
exit 1
