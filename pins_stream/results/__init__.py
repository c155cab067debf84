"""What people do with an answer: maps, export, plots and verification."""
