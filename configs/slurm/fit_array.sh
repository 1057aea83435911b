#!/usr/bin/env bash
# One shard of a fit in each task of an array. Usage: SHARDS FOLDER [options of mrash fit]
#
#     sbatch --array=1-8 configs/slurm/fit_array.sh 8 shards --bfile geno --pheno traits.txt
#     mrash merge shards/*of8.model.parquet --out all
#
# Submit it again after any failure: a finished shard is skipped and a stopped one continues.
# Use a new FOLDER when the content of an input file changes.
#
#SBATCH --job-name=mrash
#SBATCH --cpus-per-task=4
#SBATCH --mem=8G
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@300
set -euo pipefail

# Not SLURM_ARRAY_TASK_COUNT, which shrinks when only some tasks are submitted again.
shards=${1:?Give the number of shards, a folder, and the options of mrash fit.}
folder=${2:?Give a folder for the shards.}
shift 2
task=${SLURM_ARRAY_TASK_ID:?Submit this with sbatch --array=1-$shards.}
out=$folder/${task}of$shards

# The mark holds the options, so that a shard of another command is not taken for this one's.
options=$(printf '%q ' "$@")
if [[ -f $out.model.parquet && -f $out.done && $(<"$out.done") == "$options" ]]; then
    echo "Shard $task/$shards is finished already."
    exit 0
fi
rm -f "$out.done"

# On pre-emption SLURM warns only job steps of their grace time, so the fit runs as one.
step=()
if command -v srun >/dev/null; then
    step=(srun --ntasks=1 --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}")
fi
# mrash reads its threads and memory from SLURM's variables. It runs in the background, as bash
# would otherwise delay the traps.
${step[@]+"${step[@]}"} mrash fit "$@" --shard "$task/$shards" --resume --out "$out" &
fit=$!

# On SIGTERM or SIGUSR1 mrash ends its sweep, writes a checkpoint and exits with 143.
# srun passes SIGUSR1 on, whereas SIGTERM would make it kill the step.
stop() {
    interrupted=true
    kill -USR1 "$fit" 2>/dev/null || true
}
out_of_time=false
trap stop TERM
trap 'out_of_time=true; stop' USR1

# A signal ends the wait, but the checkpoint is still being written.
interrupted=true
while $interrupted; do
    interrupted=false status=0
    wait "$fit" || status=$?
done

if ((status == 0)); then
    echo "$options" >"$out.done"
elif ((status == 143)) && $out_of_time; then
    # Not after SIGTERM: SLURM requeues a pre-empted job itself, and a cancelled one must end.
    scontrol requeue "${SLURM_ARRAY_JOB_ID}_$task"
fi
exit "$status"
