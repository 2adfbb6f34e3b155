"""What a user is shown of a result or a model: the pages, their pictures, the tables and summary.nc."""
