"""One fit to several GWAS of a trait, each with its own LD."""
