"""The result: its format, the sinks that fill it, checkpoints, reading it back, and exports."""
