"""What the bilby plugin needs beyond its sampler: priors, constraints and the files of a job."""
