"""Cross-validation of a job: holes are left out, the model is fitted again, and it predicts them."""
