"""Assignment on a sparse matrix: as many rows as columns, all of one weight."""
