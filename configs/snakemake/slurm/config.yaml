# Pass this folder with --profile. It needs snakemake-executor-plugin-slurm.
executor: slurm
jobs: 100
latency-wait: 60 # Shared file systems show new files late.
retries: 2 # A fit that was stopped continues from its checkpoint.
rerun-incomplete: true

default-resources:
  mem_mb: 8000
  runtime: 1h # Give the unit: some versions of Snakemake take a bare number for seconds.
  # slurm_account: my-account
  # slurm_partition: my-partition

set-resources:
  fit:
    runtime: 12h
