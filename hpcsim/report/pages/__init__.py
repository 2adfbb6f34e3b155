"""The HTML pages of the commands, and the pictures and tables on them."""
