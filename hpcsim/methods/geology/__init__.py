"""Rock types from signed distances."""
