"""GWAS summary statistics: their layouts, and reading them."""
