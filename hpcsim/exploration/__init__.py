"""This package computes what `hpcsim explore` shows of a job's samples and models. It draws nothing."""
