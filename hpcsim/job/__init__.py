"""A job: its keys, the rules between them, and its reading from TOML, a dictionary or a GSLIB file."""
