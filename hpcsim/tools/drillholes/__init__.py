"""Desurveying and compositing, which turn collar, survey and assay tables into samples with coordinates."""
