"""How a trait is observed. Each kind becomes a working response with a weight for each sample."""
