"""Users' tables and the NetCDF result."""
