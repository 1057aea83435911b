"""From GWAS results and a source of LD to a model."""
