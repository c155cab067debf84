"""The child's side: `main` takes one task, and the module named for its work does it."""
