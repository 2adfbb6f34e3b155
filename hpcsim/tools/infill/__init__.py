"""Where to drill next: what planned holes would gain, and which holes would gain the most."""
