"""Functions of small matrices that stay fast and safe in batches."""
