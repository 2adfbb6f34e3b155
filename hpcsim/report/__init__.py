"""What is told of a result or a model: its checks, its figures of risk, and the pages that show them."""
