"""Streaming a result into its figures of risk."""
