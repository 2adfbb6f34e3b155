"""Figures of risk from an ensemble of block models."""
