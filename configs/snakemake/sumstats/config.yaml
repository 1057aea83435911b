# Copy this file and pass the copy with --configfile. Paths start from where Snakemake runs.

# Each trait's GWAS: a file, a list with one for each chromosome, or options of mrash fit.
studies:
  height: data/height.tsv.gz
  # diabetes:
  #   sumstats: data/diabetes.tsv.gz
  #   n_cases: 20000
  #   n_controls: 180000
  #   prevalence: 0.08

# PLINK prefixes, or lists with one for each chromosome.
panel: data/panel # For LD: 500 or more people of the studies' ancestry.
cohort: data/cohort # The people to score.

# The panel's variants to use. It pays to list those that the cohort has.
maf: 0.01
# extract: data/hapmap3.txt

# A folder. Each trait gets TRAIT.pred.tsv, TRAIT.report.html and its model.
out: results

# Threads and memory for each step. "mrash fit --dry-run" gives the need.
threads: 4
mem_mb: 8000
