"""Reading users' files, and the bundled life tables."""
