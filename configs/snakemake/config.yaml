# Copy this file and pass the copy with --configfile. Paths start from where Snakemake runs.

# A PLINK prefix, or a list with one for each chromosome.
bfile: data/cohort
pheno: data/cohort.pheno
# covar: data/cohort.covar # Every column is used, and text is categories.

# Lists of samples: give either or both. With one, the other set is everybody else.
# A sample in test is never fitted, even if train lists it.
train: data/cohort.train
test: data/cohort.test

# What means missing in pheno and covar, if not the usual codes.
# missing_code: "NA,-999"

# Further options of mrash fit, such as the model and the variant filters.
# fit_config: configs/fit.toml

out: results/mrash

# At most one for each trait. Traits in the same shard share much of the work.
shards: 1

# Threads for each fit and for predict; memory for each fit. "mrash fit --dry-run" gives the need.
threads: 4
mem_mb: 8000
