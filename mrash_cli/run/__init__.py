"""Between the commands and the engine: inputs, jobs, memory, checkpoints, logs and MPI ranks."""
