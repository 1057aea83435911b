"""What each command does, as plain functions from input files to output files."""
