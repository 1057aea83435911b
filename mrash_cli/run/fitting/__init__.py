"""What fit and cv share: from the cohort to jobs, and from each job to its traits' outcomes."""
