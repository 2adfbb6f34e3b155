"""What `hpcsim explore` shows of a job's samples and models. This package computes it, and draws nothing."""
