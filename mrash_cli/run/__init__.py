"""What the commands share: the session, the cohort, jobs, memory, checkpoints and ranks."""
